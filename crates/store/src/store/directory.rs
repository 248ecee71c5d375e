//! Which table holds each database. It costs little however many databases there may be.

use std::collections::BTreeMap;

use super::DbIndex;

/// Stands for no table. It is out of bounds as an index, so a lookup needs no other check.
pub const NO_TABLE: u32 = u32::MAX;

/// How many databases are found by indexing an array. Each takes four bytes of every shard, used or
/// not.
const MAX_DENSE: usize = 4096;

pub struct Directory {
    databases: usize,
    dense: Box<[u32]>,
    /// The higher databases that have a table.
    sparse: BTreeMap<DbIndex, u32>,
}

impl Directory {
    pub fn new(databases: usize) -> Self {
        let dense = vec![NO_TABLE; databases.min(MAX_DENSE)].into();
        Directory { databases, dense, sparse: BTreeMap::new() }
    }

    pub fn databases(&self) -> usize {
        self.databases
    }

    #[inline(always)]
    pub fn get(&self, db: DbIndex) -> u32 {
        match self.dense.get(db.index()) {
            Some(table) => *table,
            None => self.get_sparse(db),
        }
    }

    /// Returns the table that `db` had.
    pub fn replace(&mut self, db: DbIndex, table: u32) -> u32 {
        let old = self.get(db);
        match self.dense.get_mut(db.index()) {
            Some(slot) => *slot = table,
            None if table == NO_TABLE => drop(self.sparse.remove(&db)),
            None => drop(self.sparse.insert(db, table)),
        }
        old
    }

    #[cold]
    fn get_sparse(&self, db: DbIndex) -> u32 {
        assert!(db.index() < self.databases, "there is no such database");
        self.sparse.get(&db).copied().unwrap_or(NO_TABLE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn databases_on_both_sides_of_the_dense_part_gain_and_lose_tables() {
        let mut directory = Directory::new(i32::MAX as usize);
        for db in [0, MAX_DENSE as u32 - 1, MAX_DENSE as u32, i32::MAX as u32 - 1].map(DbIndex) {
            assert_eq!(directory.replace(db, 7), NO_TABLE);
            assert_eq!(directory.get(db), 7);
            assert_eq!(directory.replace(db, NO_TABLE), 7);
        }
        assert!(directory.sparse.is_empty());
    }
}
