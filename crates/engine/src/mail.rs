//! The messages that cores exchange, and the lock-free channel to each core.
//!
//! A core has one channel for all senders, so a message never overtakes one that caused it. What
//! can be in flight is bounded by the connections: each is in at most one round.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, fence};

use bytes::Bytes;
use crossbeam_queue::SegQueue;
use darter_commands::Error;
use darter_resp::Reply;
use darter_store::Deadline;

use crate::errand::Errand;
use crate::push::Pushes;
use crate::round::Batch;
use crate::shard::Shard;
use crate::write_log::Logged;
use crate::{ConnectionId, ShardId};

pub(crate) enum Message {
    /// To a shard's core: run this when its ticket comes up.
    Run(Box<Batch>),
    /// To a round's core: the replies, and the shard itself if the batch asked for a loan.
    Done(Box<Batch>, Option<Shard>),
    /// To a shard's core: the end of a loan.
    Return(Shard),
    /// To a blocked client's core: the reply it was waiting for.
    Unblock(ConnectionId, Box<Reply>),
    /// To a blocked client's core: one of its keys changed where its other shards were not at hand.
    Retry(ConnectionId),
    Push(Box<Pushes>),
    Kill(ConnectionId),
    PauseChanged,
    /// To every core, from the core of the connection that has raised the fence; and the answer.
    FenceRaised(ShardId, ConnectionId),
    FenceSeen(ConnectionId),
    /// `timeout` is about to change.
    Patrol,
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
    Errand(Errand),
}

#[derive(Default)]
pub(crate) struct Mailbox {
    queue: SegQueue<Message>,
    asleep: AtomicBool,
}

impl Mailbox {
    /// Returns whether the owner has to be woken.
    #[must_use]
    pub fn push(&self, message: Message) -> bool {
        self.queue.push(message);
        fence(SeqCst);
        self.asleep.load(SeqCst) && self.asleep.swap(false, SeqCst)
    }

    pub fn pop(&self) -> Option<Message> {
        self.queue.pop()
    }

    pub fn len(&self) -> usize {
        self.queue.len()
    }

    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    /// Asks to be woken by the next message. Returns false if there is one already.
    pub fn doze(&self) -> bool {
        self.asleep.store(true, SeqCst);
        fence(SeqCst);
        self.is_empty()
    }

    pub fn rouse(&self) {
        if self.asleep.load(SeqCst) {
            self.asleep.store(false, SeqCst);
        }
    }
}
