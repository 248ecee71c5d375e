//! The messages that cores exchange.
//!
//! What can be in flight is bounded by the connections, since each is in at most one round.

use bytes::Bytes;
use darter_base::ConnectionId;
use darter_commands::Error;
use darter_observers::Deliveries;

use darter_sequencer::{Cargo, Sequence, ShardId, Ticket};
use darter_store::Deadline;
use darter_write_log::Logged;

use super::barrier::Task;
use super::batch::Batch;
use super::offload::Continuation;
use super::shard::{HeldShards, Shard};

pub enum Message {
    /// To a shard's core: run this when its ticket comes up.
    Run(Box<Batch>),
    /// To a round's core: the replies, and the shard itself if the batch asked for a loan.
    Done(Box<Batch>, Option<Shard>),
    /// To a shard's core: the end of a loan.
    Return(Shard),
    /// To the core of a round that keeps the bundle: where that is to go next.
    BundleWanted(Sequence, Heir),
    /// To the core of the round that has asked for it.
    Bundle(usize, Box<HeldShards>),
    /// To the core of the connections that they are for.
    Deliveries(Box<Deliveries>),
    /// To a core whose deliveries wait for a round to close.
    RoundClosed,
    /// To a blocked client's core: one of its keys changed where its other shards were not at hand.
    Retry(ConnectionId),

    Kill(ConnectionId),
    PauseChanged,
    /// To every core, from the core of the connection that has raised the fence; and the answer.
    FenceRaised(ShardId, ConnectionId),
    FenceSeen(ConnectionId),
    /// `timeout` is about to change.
    CheckClients,
    /// To the core whose shard has the coldest keys.
    MemoryShort,
    /// A blocked client is to run its command again at this time, if nothing wakes it sooner.
    RetryAt(ConnectionId, Deadline),
    /// To a blocked client's core: the reply that follows comes from this logged round.
    Logged(ConnectionId, Logged),
    /// To a core whose replies wait for the write log.
    LogFlushed,
    /// To a replica's core: the next bytes of its snapshot or stream.
    Stream(ConnectionId, Bytes),
    /// Closes a connection once its output is sent.
    HangUp(ConnectionId),
    /// To a core with clients in WAIT or WAITAOF.
    ReviewWaits,
    /// To the core of one: it ends now, as if timed out unless there is an error.
    EndWait(ConnectionId, Option<Error>),
    /// From any thread.
    Task(Task),
    /// To the core of a round that waits for offloaded work: that is done.
    Resume(usize, Continuation),
}

/// Who gets the bundle when a round is done with it.
#[derive(Clone, Copy)]
pub enum Heir {
    /// A round, by its core and its slot there.
    Round(ShardId, usize),
    Home,
}

impl Cargo for Message {
    type Shard = Shard;
    type Bundle = Box<HeldShards>;

    const CLOSED: Self = Message::RoundClosed;

    fn returning(shard: Shard) -> Self {
        Message::Return(shard)
    }

    fn next_ticket(shard: &Shard) -> Ticket {
        shard.state.next_ticket
    }
}
