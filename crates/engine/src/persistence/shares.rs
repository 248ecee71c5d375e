//! Divides the commands of a write log among the shards.
//!
//! They take effect as one, so only the order of those with a key in common matters. A command that
//! needs several shards is left for the end, together with each later one that has a key of its.

use ahash::HashSet;
use darter_commands::key_hash;
use darter_sequencer::ShardId;

use super::replay::Commands;
use crate::execution::{Action, Row, Server};
use crate::prelude::*;

/// A command by its index, or the part of it that begins with the key at a position other than 0.
#[derive(Clone, Copy)]
pub struct Item {
    pub index: u32,
    pub part: u32,
}

pub struct Shares {
    pub by_shard: Vec<Vec<Item>>,
    pub rest: Vec<Item>,
    /// The shards that the rest needs.
    pub borrows: ShardSet,
}

impl Shares {
    pub fn of(commands: &Commands, server: &Server) -> Self {
        let by_shard = vec![Vec::new(); server.shard_count()];
        let mut shares = Shares { by_shard, rest: Vec::new(), borrows: ShardSet::NONE };
        let mut items = commands
            .iter()
            .zip(0..)
            .map(|((_, _, row, request), index)| (row, request, Item { index, part: 0 }));
        if server.shard_count() == 1 {
            shares.by_shard[0].extend(items.map(|(.., item)| item));
            return shares;
        }
        let (mut postponed, mut keys) = (HashSet::default(), Vec::new());
        while let Some((row, request, item)) = items.next() {
            if find_keys(row, request, &mut keys).is_none() {
                shares.rest.push(item);
                shares.rest.extend(items.by_ref().map(|(.., item)| item));
                shares.borrows = server.all_shards();
                break;
            }
            let shard_of = |position: &usize| server.shard_of(&request[*position]);
            let shards: ShardSet = keys.iter().map(shard_of).collect();
            let hashes = keys.iter().map(|position| key_hash(&request[*position]));
            let is_free = postponed.is_empty() || !hashes.clone().any(|it| postponed.contains(&it));
            if is_free && shards.len() <= 1 {
                shares.by_shard[shards.only().unwrap_or_default().index()].push(item);
            } else if is_free && row.part_width(request).is_some() {
                for position in &keys {
                    shares.by_shard[shard_of(position).index()]
                        .push(Item { part: *position as u32, ..item });
                }
            } else {
                postponed.extend(hashes);
                shares.rest.push(item);
                shares.borrows |= shards;
            }
        }
        shares
    }

    /// The shards that have a share.
    pub fn shards(&self) -> ShardSet {
        let used = self.by_shard.iter().enumerate().filter(|(_, items)| !items.is_empty());
        used.map(|(index, _)| ShardId::new(index)).collect()
    }
}

/// Puts the positions of a command's keys in `keys`. Returns `None` if it needs more than their shards.
fn find_keys(row: &Row, request: Args, keys: &mut Vec<usize>) -> Option<()> {
    keys.clear();
    let runs_anywhere =
        matches!(row.action, Action::Data(_) | Action::AnyCore(_)) && !row.has_scope();
    match row.spec.reach {
        _ if !runs_anywhere => None,
        Reach::Everything | Reach::EachShard(_) => None,
        Reach::EverythingIf(test) if test(request) => None,
        _ => row.spec.for_each_key(request, |position, _| keys.push(position)).ok(),
    }
}
