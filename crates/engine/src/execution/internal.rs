//! Commands that the engine runs on a connection's behalf, because they need a place in the order.

use darter_sequencer::ShardSet;

use super::row::{Action, Row};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum InternalCommand {
    /// Ends the wait of a blocked client that has timed out or gone.
    TimeOut,
    /// Runs a blocked client's command again, with every shard.
    Retry,
    /// Takes a closing connection's subscriptions away.
    Unsubscribe,
}

impl InternalCommand {
    pub fn row(self) -> &'static Row {
        match self {
            InternalCommand::TimeOut => &TIME_OUT,
            InternalCommand::Retry => &RETRY,
            InternalCommand::Unsubscribe => &UNSUBSCRIBE,
        }
    }
}

static TIME_OUT: Row = Row::internal(
    Action::Session(|call, _, _| {
        call.time_out();
        Ok(())
    }),
    |_, session, _| session.blocked.as_ref().map_or(ShardSet::NONE, |waiter| waiter.shards),
);

static RETRY: Row = Row::internal(
    Action::Session(|call, _, _| {
        call.retry();
        Ok(())
    }),
    |core, _, _| core.server.all_shards(),
);

static UNSUBSCRIBE: Row = Row::internal(
    Action::Session(|call, _, _| {
        call.unsubscribe_from_all();
        Ok(())
    }),
    |core, session, _| session.subscribed_shards(&core.server),
);

/// Answers with the error that the session has put by, once the replies before it are written.
pub static REFUSE: Row = Row::internal(
    Action::Session(|call, _, _| call.session().refusal.take().map_or(Ok(()), Err)),
    |_, _, _| ShardSet::NONE,
);
