//! A round's requests, which its core and its shards read together.

use std::ops::Range;

use darter_base::Caller;
use darter_commands::spec::{Find, Reach};
use darter_connection::Taken;
use darter_resp::{Args, Span};
use darter_sequencer::ShardSet;

use super::row::Row;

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
    /// Adds a step, with the spans from `first_span` on, to the run being read.
    #[inline]
    pub fn add_step(&mut self, row: &'static Row, shards: ShardSet, first_span: usize) {
        let (spans, run) = (first_span as u32..self.spans.len() as u32, self.runs.len() as u32);
        self.steps.push(Step { row, shards, spans, run });
    }

    /// Also drops the spans that no step is left for.
    pub fn drop_steps_from(&mut self, first: usize) {
        self.steps.truncate(first);
        self.spans.truncate(self.steps.last().map_or(0, |step| step.spans.end as usize));
    }

    #[inline]
    pub fn step(&self, op: Op) -> (&Step, &Run) {
        let step = &self.steps[op.step as usize];
        (step, &self.runs[step.run as usize])
    }

    /// The size of its lists.
    #[inline]
    pub fn heap_bytes(&self) -> usize {
        self.runs.capacity() * size_of::<Run>()
            + self.steps.capacity() * size_of::<Step>()
            + self.spans.capacity() * size_of::<Span>()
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

impl Step {
    /// How many arguments go with each key, itself included, if the step can be split by key.
    pub fn part_width(&self) -> Option<usize> {
        match (self.row.spec.reach, self.row.spec.keys.first()?.find) {
            (Reach::EachKey(_), Find::Range { step, .. }) => Some(step),
            _ => None,
        }
    }
}
