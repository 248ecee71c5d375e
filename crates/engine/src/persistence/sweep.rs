//! A shard's side of a cut. Sweeping changes nothing that can be seen, so it needs no round.

use std::sync::Arc;
use std::time::Duration;

use darter_store::{DbIndex, Entry, SnapshotSink};

use super::Pace;
use super::cut::Flow;
use super::image::KeyEncoder;
use crate::Server;
use crate::core::Core;
use crate::shard::Held;

/// The bytes swept in one turn: a few hundred microseconds' worth.
const STEP_BYTES: usize = 256 << 10;

/// Sweeping pauses while this many bytes wait for the reader.
const AMPLE_BACKLOG: usize = 4 << 20;

/// Beyond this many, a throttled cut slows down the writes that displace entries.
const LONGEST_BACKLOG: usize = 16 << 20;

/// The most that a core waits for the reader per chunk, in milliseconds. A dead disk thus slows
/// the server and does not stop it.
const LONGEST_WAIT_MS: usize = 10;

pub(super) struct Sink {
    pub server: Arc<Server>,
    pub keys: KeyEncoder,
    pub flow: Arc<Flow>,
    pub pace: Pace,
}

impl SnapshotSink for Sink {
    fn entry(&mut self, db: DbIndex, entry: Entry<'_>) {
        self.keys.add(db, entry);
        let Some(chunk) = self.keys.full_chunk() else { return };
        for _ in 0..LONGEST_WAIT_MS {
            if self.pace == Pace::Free || self.flow.backlog() <= Some(LONGEST_BACKLOG) {
                break;
            }
            self.server.platform.sleep(Duration::from_millis(1));
        }
        self.flow.push(chunk);
    }
}

#[derive(Default)]
pub struct Sweeper {
    /// When to take another step, in milliseconds since the Unix epoch.
    pub next: Option<i64>,
}

impl Sweeper {
    #[inline]
    pub fn step(core: &mut Core, home: &mut Held) {
        let store = home.stores[core.id.index()].as_deref_mut();
        core.sweeper.next = None;
        let Some(store) = store else { return };
        let Some(sink) = store.snapshot_sink::<Sink>() else { return };
        let flow = sink.flow.clone();
        match flow.backlog() {
            Some(AMPLE_BACKLOG..) => core.sweeper.next = Some(core.clock + 1),
            Some(_) if !store.advance_snapshot(STEP_BYTES) => core.sweeper.next = Some(core.clock),
            _ => {
                flow.push(store.snapshot_sink::<Sink>().expect("it was there").keys.last_chunk());
                core.effects.garbage.push(Box::new(store.abort_snapshot()));
                flow.finish_shard(&core.server);
            }
        }
    }
}
