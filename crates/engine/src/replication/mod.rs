//! Joins replication's state to the connections, the write log and the data. See
//! docs/high-availability.md.

mod link;
mod loading;
mod role;
mod sync;
mod transfer;
mod wait;

use std::sync::Arc;

use darter_replication::{Event, ReplicationPosition, ReplicationState, Work};
use darter_sequencer::Sequence;
use darter_write_log::{Consumer, Interest, Record};

pub use self::link::{LinkInput, PrimaryLink, resume_stream};
pub use self::loading::Loading;
pub use self::transfer::Transfer;
pub(crate) use self::wait::{await_shutdown, review_waits};
use crate::execution::{Family, Message, Server};

pub(crate) const FAMILY: Family =
    &[("server", sync::COMMANDS), ("server", role::COMMANDS), ("generic", wait::COMMANDS)];

/// Work that blocks, and so needs a thread of its own.
pub enum LinkTask {
    Follow(PrimaryLink),
    Send(Transfer),
}

/// An iterator that blocks until the next task. Start on it only once the data is loaded.
///
/// # Panics
/// If it is called twice.
pub fn take_link_tasks(server: Arc<Server>) -> impl Iterator<Item = LinkTask> {
    server.replication.take_work().into_iter().map(move |work| match work {
        Work::Follow(term, primary) => {
            LinkTask::Follow(PrimaryLink::new(server.clone(), term, primary))
        }
        Work::FullSync(client, options, kind) => {
            LinkTask::Send(Transfer::new(server.clone(), client, options, kind))
        }
    })
}

/// Where a shutdown has closed the stream, if it has.
pub fn final_position(server: &Server) -> Option<ReplicationPosition> {
    server.replication.state().final_position()
}

/// Whether all output for the replicas has been written to their sockets.
pub fn is_sent(server: &Server) -> bool {
    update(server, |state| state.is_sent())
}

/// Reads or changes the state, and carries out what follows from that.
pub(crate) fn update<R>(server: &Server, change: impl FnOnce(&mut ReplicationState) -> R) -> R {
    server.replication.update(&server.settings(), change, |event| match event {
        Event::Send(client, bytes) => {
            server.post(client.core, Message::Stream(client.connection, bytes))
        }
        Event::Kill(client) => server.kill(&client),
        Event::ReviewWaits(cores) => {
            cores.iter().for_each(|core| server.post(core, Message::ReviewWaits))
        }
        Event::PrimaryChanged(primary) => server.settings.update(|it| it.replicaof = primary),
        Event::FailoverPause(is_on) => server.change_pause(|pause| pause.for_failover = is_on),
        Event::HandOver(round, primary) => drop(server.barrier(move |call| {
            if call.core.server.replication.state().failover_round() == Some(round) {
                role::follow(call, primary);
            }
        })),
        Event::ReplicaBytes(bytes) => server.ledger.note_replica_bytes(bytes),
    })
}

/// Follows the write log for as long as one generation of the stream is on.
struct Feed {
    server: Arc<Server>,
    generation: u64,
}

impl Feed {
    fn boxed(server: &Arc<Server>, generation: u64) -> Box<dyn Consumer> {
        Box::new(Feed { server: server.clone(), generation })
    }
}

impl Consumer for Feed {
    fn begin(&mut self, _: Sequence) {}

    fn accept(&mut self, record: &Record) {
        self.server.replication.state().accept(self.generation, record);
    }

    fn flush(&mut self, through: Sequence) -> Interest {
        update(&self.server, |state| state.flush(self.generation, through, &self.server.settings()))
    }
}
