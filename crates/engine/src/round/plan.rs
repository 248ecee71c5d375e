//! A round's requests, which its core and its shards read together.

use std::ops::Range;

use darter_commands::ShardSet;
use darter_resp::{Args, Span};

use crate::client::Caller;
use crate::connection::Taken;
use crate::table::Row;

#[derive(Default)]
pub struct Plan {
    pub runs: Vec<Run>,
    pub steps: Vec<Step>,
    pub spans: Vec<Span>,
}

/// Consecutive requests of one connection.
pub struct Run {
    pub caller: Caller,
    pub terms: Terms,
    pub input: Taken,
    pub steps: Range<usize>,
}

/// The state of the server under which requests were admitted.
#[derive(Clone, Copy, Debug)]
pub struct Terms {
    pub is_paused: bool,
    pub is_replica: bool,
}

/// One request.
pub struct Step {
    pub row: &'static Row,
    pub shards: ShardSet,
    pub spans: Range<u32>,
    pub run: u32,
}

/// A step, or the part of one that concerns a single key.
#[derive(Clone, Copy)]
pub struct Op {
    pub step: u32,
    /// The position of that key; 0 for the whole step.
    pub part: u32,
}

impl Plan {
    #[inline]
    pub fn step(&self, op: Op) -> (&Step, &Run) {
        let step = &self.steps[op.step as usize];
        (step, &self.runs[step.run as usize])
    }

    #[inline]
    pub fn spans(&self, step: &Step) -> &[Span] {
        &self.spans[step.spans.start as usize..step.spans.end as usize]
    }

    #[inline]
    pub fn request(&self, step: &Step) -> Args<'_> {
        Args::new(self.runs[step.run as usize].input.bytes(), self.spans(step))
    }
}
