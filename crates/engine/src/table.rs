//! Gathers the rows of the server's own commands.

use std::sync::{Arc, LazyLock};

use darter_base::Platform;
use darter_commands::spec::Spec;
use darter_config::Settings;

use crate::execution::{Action, Family, Server, StartError, Table};
use crate::{commands, persistence, replication, scripting};

/// Each file's rows, with the group that COMMAND DOCS files them under.
const FAMILIES: &[Family] =
    &[commands::FAMILY, persistence::FAMILY, replication::FAMILY, scripting::FAMILY];

pub(crate) static TABLE: LazyLock<Table> = LazyLock::new(|| Table::new(FAMILIES));

/// `shards` is from 1 to [`darter_sequencer::ShardId::MAX_COUNT`].
pub fn new_server(
    settings: Settings,
    shards: usize,
    platform: Arc<dyn Platform>,
) -> Result<Arc<Server>, StartError> {
    Server::new(&TABLE, settings, shards, platform).map(Arc::new)
}

/// Every command and subcommand that does something itself, with its group.
pub fn runnable_commands() -> impl Iterator<Item = (&'static str, &'static Spec)> {
    let rows = TABLE.every_row().filter(|row| !matches!(row.action, Action::Subcommands));
    rows.map(|row| (row.group, &row.spec))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_case_of_letters_is_ignored() {
        let name = |text: &[u8]| TABLE.names.get(text).map(|row| row.spec.name);
        assert_eq!(name(b"gEt"), Some("get"));
        assert_eq!(name(b"EVAL_RO"), Some("eval_ro"));
        for text in [&b"get "[..], b"get\0", b"eval\x7fro", b"zrangeXXscore", b""] {
            assert_eq!(name(text), None);
        }
    }
}
