//! Why a request that has been admitted cannot have a place in the order yet.

use darter_commands::spec::Flag;
use darter_resp::Args;
use darter_sequencer::Sequence;

use crate::execution::{Core, Row, Session};

pub enum Postponement {
    Paused,
    /// Another connection has raised the fence.
    Fenced,
    /// It has to raise the fence itself.
    Unfenced,
    /// It reports the replication offset, which has to cover the rounds up to this one.
    Unlogged(Sequence),
    /// It offloads work, and so needs a round to itself.
    NeedsOwnRound,
}

/// `is_first` says whether its round is still empty.
#[inline(never)]
pub fn reason(
    core: &Core,
    session: &Session,
    row: &'static Row,
    request: Args,
    is_first: bool,
) -> Option<Postponement> {
    if core.pause.at(core.clock).is_some_and(|it| it.holds_back(core, session, row, request)) {
        return Some(Postponement::Paused);
    }
    if session.queues(row) {
        return None;
    }
    let flags = session.row_flags(row);
    if session.fence.is_none() {
        if flags.has(Flag::Fenced) {
            return Some(Postponement::Unfenced);
        }
        if core.pause.is_fenced && !row.shards(core, session, request).is_empty() {
            return Some(Postponement::Fenced);
        }
    }
    let is_streaming = core.role.has_stream && !core.role.is_replica;
    if flags.has(Flag::AwaitsLog) && is_streaming && !session.has_awaited_log {
        let last = core.server.sequencer.order.tail().sequence();
        if !is_first || last > core.server.write_log.flushed() {
            return Some(Postponement::Unlogged(last));
        }
    }
    (flags.has(Flag::Offloads) && !is_first).then_some(Postponement::NeedsOwnRound)
}
