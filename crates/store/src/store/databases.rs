//! Whole databases: their sizes, and making, swapping and flushing them.

use std::collections::BTreeSet;

use super::Store;
use super::directory::NO_TABLE;
use crate::DbIndex;
use crate::table::Table;

/// Flushed databases. Dropping them takes time in proportion to their size, on any thread.
#[derive(Default)]
pub struct Garbage(pub(super) Vec<Table>);

impl Garbage {
    /// How many keys there are to free.
    pub fn keys(&self) -> usize {
        self.0.iter().map(Table::len).sum()
    }
}

impl Store {
    pub fn databases(&self) -> usize {
        self.table_of.databases()
    }

    /// The databases that have keys in any of `stores`. There may be billions of others.
    pub fn databases_in_use<'a>(stores: impl IntoIterator<Item = &'a Store>) -> BTreeSet<DbIndex> {
        let tables = stores.into_iter().flat_map(|store| &*store.tables);
        tables.filter(|table| table.len() > 0).map(|table| table.db).collect()
    }

    /// How many keys there are, counting those that have expired but are not yet removed.
    pub fn len(&self, db: DbIndex) -> usize {
        self.table(db).map_or(0, Table::len)
    }

    /// Like [`Store::len`], over all databases.
    #[inline]
    pub fn key_count(&self) -> usize {
        self.tables.keys()
    }

    pub fn swap(&mut self, a: DbIndex, b: DbIndex) {
        for (db, index) in [(a, self.table_of.get(b)), (b, self.table_of.get(a))] {
            self.table_of.replace(db, index);
            if let Some(table) = self.tables.uncounted_mut().get_mut(index as usize) {
                table.db = db;
            }
        }
    }

    pub fn flush(&mut self, db: DbIndex) -> Garbage {
        let index = self.table_of.replace(db, NO_TABLE);
        if index == NO_TABLE {
            return Garbage::default();
        }
        let table = self.tables.rearrange(|tables| tables.swap_remove(index as usize));
        if let Some(moved) = self.tables.get(index as usize) {
            self.table_of.replace(moved.db, index);
        }
        self.discard(vec![table])
    }

    pub fn flush_all(&mut self) -> Garbage {
        let tables = self.tables.rearrange(std::mem::take);
        for table in &tables {
            self.table_of.replace(table.db, NO_TABLE);
        }
        self.discard(tables)
    }

    /// Takes over the keys of a store with as many databases. This one must have been flushed, and
    /// a snapshot of it goes on undisturbed.
    pub fn adopt(&mut self, other: Store) {
        assert!(self.tables.is_empty() && self.databases() == other.databases());
        (self.hasher, self.tables, self.table_of) = (other.hasher, other.tables, other.table_of);
    }

    fn discard(&mut self, mut tables: Vec<Table>) -> Garbage {
        if let Some(snapshot) = &mut self.snapshot {
            snapshot.flushed.extend(tables.extract_if(.., |table| table.has_snapshot()));
        }
        Garbage(tables)
    }

    #[inline]
    pub(super) fn table_or_new(&mut self, db: DbIndex) -> &mut Table {
        if self.table_of.get(db) == NO_TABLE {
            self.add_table(db);
        }
        self.tables.get_mut(self.table_of.get(db) as usize)
    }

    #[cold]
    fn add_table(&mut self, db: DbIndex) {
        self.table_of.replace(db, self.tables.len() as u32);
        self.tables.push(Table::new(db, self.hasher.clone()));
    }
}
