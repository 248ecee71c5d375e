//! Looks for one serial order in which the model gives the replies and pushes that the clients got.
//!
//! The order must keep each connection's commands as they were sent, and put a command after every
//! one that was answered before it was sent. Steps of the clock are placed like commands.

use std::collections::HashSet;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use darter_sim::START_MS;

use super::command::{Command, Push, Reply};
use super::model::{Effect, Model};

/// Counts the events of a run.
pub type Instant = u32;

#[derive(Debug)]
pub struct Call {
    pub command: Command,
    pub sent: Instant,
    /// When the reply came, or the server closed the connection.
    pub ended: Instant,
    /// Missing if the client left first.
    pub reply: Option<Reply>,
    /// How many pushes its client had got before the reply.
    pub pushes_before: usize,
    /// Whether the call may not have reached the server, or may have been given up in a pause.
    pub may_be_lost: bool,
}

impl Call {
    /// The value that its reply says has been written.
    pub fn acknowledged_value(&self) -> Option<i64> {
        match (self.command, self.reply.as_ref()?) {
            (Command::Set { value, deadline: None, .. } | Command::Mset(_, value), Reply::Ok)
            | (Command::Rpush(_, value), Reply::Number(_))
            | (Command::Eval { value, .. }, Reply::Array(_)) => Some(value),
            _ => None,
        }
    }

    fn is_unseen_by_others(&self) -> bool {
        use Command::*;
        match (self.command, &self.reply) {
            (_, None) => false,
            (Get(_) | Mget(_) | Lrange(_) | Select(_) | Multi | Ping | Dbsize, _) => true,
            (Set { .. } | Lmove(..), Some(Reply::Nil)) => true,
            (Del(_) | Msetnx(..), Some(Reply::Number(0))) => true,
            (_, Some(reply)) => matches!(reply, Reply::Queued | Reply::Error),
        }
    }
}

#[derive(Default)]
pub struct History {
    /// Each client's calls.
    pub calls: Vec<Vec<Call>>,
    /// The pushes that each client got.
    pub pushes: Vec<Vec<Push>>,
    /// When the clock moved, and to what time.
    pub ticks: Vec<(Instant, i64)>,
}

/// A prefix of a serial order, identified by the state that it leads to.
#[derive(Clone, Hash)]
struct Prefix {
    model: Model,
    /// How many of each client's calls are over. One that is blocked is not.
    done: Vec<usize>,
    /// How many pushes each has been sent.
    pushed: Vec<usize>,
    ticks: usize,
}

impl History {
    pub fn has_serial_order(&self) -> bool {
        let model = Model::new(self.calls.len(), START_MS);
        let mut open = vec![Prefix {
            model,
            done: vec![0; self.calls.len()],
            pushed: vec![0; self.calls.len()],
            ticks: 0,
        }];
        let (hasher, mut seen) = (BuildHasherDefault::<DefaultHasher>::new(), HashSet::new());
        while let Some(prefix) = open.pop() {
            if prefix.done.iter().copied().eq(self.calls.iter().map(Vec::len)) {
                if prefix.pushed.iter().copied().eq(self.pushes.iter().map(Vec::len)) {
                    return true;
                }
                continue;
            }
            if seen.insert(hasher.hash_one(&prefix)) {
                open.extend(self.continuations(&prefix).into_iter().rev());
            }
        }
        false
    }

    /// The likeliest come first.
    fn continuations(&self, prefix: &Prefix) -> Vec<Prefix> {
        let next = |client| Some((client, self.next(prefix, client)?));
        let mut calls: Vec<_> = (0..self.calls.len()).filter_map(next).collect();
        calls.sort_by_key(|(_, call)| call.ended);
        let tick = self.ticks.get(prefix.ticks).filter(|(instant, _)| *instant < calls[0].1.ended);
        // Nothing that began after this can come next.
        let horizon = tick.map_or(calls[0].1.ended, |(instant, _)| *instant);

        let mut found = Vec::new();
        for (client, call) in calls.into_iter().filter(|(_, call)| call.sent < horizon) {
            match self.extend(prefix, client, call) {
                // If it fits anywhere it fits here, since no other command can tell.
                Some(longer) if call.is_unseen_by_others() && !prefix.model.is_tracking(client) => {
                    return vec![longer];
                }
                longer => found.extend(longer),
            }
            if call.reply.is_none() && (call.may_be_lost || prefix.model.is_blocked(client)) {
                found.push(prefix.clone().end_wait(client, self.calls[client].len()));
            }
        }
        if let Some((_, now)) = tick {
            let mut later = Prefix { ticks: prefix.ticks + 1, ..prefix.clone() };
            later.model.set_clock(*now);
            found.push(later);
        }
        found
    }

    fn next(&self, prefix: &Prefix, client: usize) -> Option<&Call> {
        self.calls[client].get(prefix.done[client])
    }

    /// Runs a client's next call, or times it out, if that agrees with the history.
    fn extend(&self, prefix: &Prefix, client: usize, call: &Call) -> Option<Prefix> {
        let agrees = |call: &Call, reply: &Reply, pushed: usize| {
            call.reply.as_ref().is_none_or(|it| it == reply && call.pushes_before == pushed)
        };
        if prefix.model.is_blocked(client) {
            let times_out = prefix.model.may_time_out(client)
                && agrees(call, &Reply::Nil, prefix.pushed[client]);
            return times_out.then(|| prefix.clone().end_wait(client, prefix.done[client] + 1));
        }
        if prefix.model.holds_back(client, call.command) {
            return None;
        }
        let mut longer = prefix.clone();
        for Effect { client, reply, pushes } in longer.model.apply(client, call.command) {
            self.next(&longer, client)
                .filter(|call| agrees(call, &reply, longer.pushed[client]))?;
            longer.done[client] += 1;
            self.match_pushes(&mut longer.pushed, pushes)?;
        }
        Some(longer)
    }

    /// Checks that one command's pushes are the next that their clients got, in any order.
    fn match_pushes(&self, pushed: &mut [usize], mut pushes: Vec<(usize, Push)>) -> Option<()> {
        pushes.sort();
        for expected in pushes.chunk_by(|a, b| a.0 == b.0) {
            let client = expected[0].0;
            let mut got =
                self.pushes[client].get(pushed[client]..)?.get(..expected.len())?.to_vec();
            got.sort();
            got.iter().eq(expected.iter().map(|(_, push)| push)).then_some(())?;
            pushed[client] += expected.len();
        }
        Some(())
    }
}

impl Prefix {
    fn end_wait(mut self, client: usize, done: usize) -> Self {
        self.model.unblock(client);
        self.done[client] = done;
        self
    }
}
