//! The command table: the data commands and the server's own.

use darter_commands::{Error, Result};
use darter_resp::Reply;

use super::names::Names;
use super::row::{Action, Definition, Row};

pub type Family = &'static [(&'static str, &'static [Definition])];

pub struct Table {
    /// In alphabetical order, each holding its subcommands.
    rows: &'static [Row],
    /// The names before any renaming, which ACL rules use.
    pub names: Names,
}

impl Table {
    pub fn new(families: &[Family]) -> Self {
        let data = darter_commands::all().map(|(group, command)| {
            let action = match command.action {
                darter_commands::Action::Run(handler) => Action::Data(handler),
                darter_commands::Action::Subcommands => Action::Subcommands,
                darter_commands::Action::Help => Action::Help,
            };
            (group, Definition::new(action, command.spec))
        });
        let files = families.iter().copied().flatten();
        let own =
            files.flat_map(|(group, file)| file.iter().map(|definition| (*group, *definition)));
        let mut definitions: Vec<_> = data.chain(own).collect();
        definitions
            .sort_by_key(|(_, it)| it.spec.name.split_once('|').unwrap_or((it.spec.name, "")));

        let mut rows: Vec<Row> = Vec::new();
        for ((group, definition), id) in definitions.into_iter().zip(1..) {
            let row = Row::new(definition, group, id);
            match row.spec.name.split_once('|') {
                None => rows.push(row),
                Some((name, _)) => {
                    let parent = rows.last_mut().filter(|parent| parent.spec.name == name);
                    parent.expect("a subcommand has a command").subcommands.push(row);
                }
            }
        }
        let rows = &*rows.leak();
        Table { rows, names: Names::new(rows, &[]).expect("nothing is renamed") }
    }

    pub fn rows(&self) -> &'static [Row] {
        self.rows
    }

    /// Every command, each followed by its subcommands.
    pub fn every_row(&self) -> impl Iterator<Item = &'static Row> + Clone + use<> {
        self.rows.iter().flat_map(Row::with_subcommands)
    }

    pub fn by_id(&self, id: usize) -> Option<&'static Row> {
        let row = &self.rows[self.rows.partition_point(|row| row.id <= id).checked_sub(1)?];
        if row.id == id { Some(row) } else { row.subcommands.get(id - row.id - 1) }
    }

    /// One more than the highest [`Row::id`].
    pub fn id_count(&self) -> usize {
        1 + self.every_row().count()
    }

    /// Writes the HELP of the command that `row` is a subcommand of.
    pub fn help(&self, row: &'static Row, reply: &mut Reply) -> Result {
        let name = row.spec.name.split('|').next().unwrap_or_default();
        let parent = self.rows.iter().find(|row| row.spec.name == name).ok_or(Error::Syntax)?;
        reply.array(1 + 2 * parent.subcommands.len());
        let name = name.to_uppercase();
        reply.status(format!("{name} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:"));
        for row in &parent.subcommands {
            reply.status(
                format!("{} {}", row.word().to_uppercase(), row.spec.docs.syntax).trim_end(),
            );
            reply.status(format!("    {}", row.spec.docs.summary));
        }
        Ok(())
    }
}
