//! The subscribers of plain channels, which belong to no shard, so that a script can publish with
//! whatever shards it has.
//!
//! A subscription carries the rounds that it holds for. A message thus finds the subscribers of its
//! own place in the order, however late its shard gets round to it.

use std::sync::{Mutex, MutexGuard};

use crossbeam_utils::CachePadded;
use darter_commands::shard_of;
use darter_sequencer::{ShardId, ShardSet};

use crate::pubsub::Subscribers;

/// The channels are spread over this many locks, so that publishers seldom meet.
const STRIPES: usize = ShardId::MAX_COUNT;

pub struct Channels(Box<[CachePadded<Mutex<Subscribers>>]>);

/// The stripes of some channels, locked together.
pub struct LockedChannels<'a>(Vec<(ShardId, MutexGuard<'a, Subscribers>)>);

impl Default for Channels {
    fn default() -> Self {
        Channels((0..STRIPES).map(|_| CachePadded::default()).collect())
    }
}

impl Channels {
    /// The subscribers among which are those of `channel`.
    pub fn of(&self, channel: &[u8]) -> MutexGuard<'_, Subscribers> {
        self.stripe(shard_of(channel, STRIPES))
    }

    /// Locks one stripe after another.
    pub fn each(&self) -> impl Iterator<Item = MutexGuard<'_, Subscribers>> {
        ShardSet::all(STRIPES).iter().map(|stripe| self.stripe(stripe))
    }

    /// While they are locked, no round that has yet to be placed can have published to them.
    pub fn lock<'n>(&self, channels: impl Iterator<Item = &'n [u8]>) -> LockedChannels<'_> {
        let stripes: ShardSet = channels.map(|channel| shard_of(channel, STRIPES)).collect();
        LockedChannels(stripes.iter().map(|stripe| (stripe, self.stripe(stripe))).collect())
    }

    fn stripe(&self, stripe: ShardId) -> MutexGuard<'_, Subscribers> {
        self.0[stripe.index()].lock().expect("a panic aborts")
    }
}

impl LockedChannels<'_> {
    pub fn of(&mut self, channel: &[u8]) -> &mut Subscribers {
        let index = self.0.binary_search_by_key(&shard_of(channel, STRIPES), |(stripe, _)| *stripe);
        &mut self.0[index.expect("the channel is among those locked")].1
    }
}
