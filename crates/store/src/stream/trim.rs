//! Removing a stream's oldest entries.

use super::{Id, Log, Node, Parts, References};
use crate::Removed;
use crate::layout::Leaf;

#[derive(Clone, Copy, Debug)]
pub enum Threshold {
    MaxLen(usize),
    MinId(Id),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    Exact,
    /// Removes only whole nodes, and at most this many entries.
    Approximate(usize),
}

#[derive(Clone, Copy, Debug)]
pub struct Trim {
    pub threshold: Threshold,
    pub precision: Precision,
    pub references: References,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Trimmed {
    pub count: usize,
    /// No entry with a greater ID was removed.
    pub up_to: Id,
}

impl Threshold {
    fn is_met(self, len: usize, first: Id) -> bool {
        match self {
            Threshold::MaxLen(max) => len <= max,
            Threshold::MinId(min) => first >= min,
        }
    }

    fn covers(self, len: usize, node: &Node) -> bool {
        !self.is_met(len - node.len() + 1, node.last_id())
    }
}

impl Parts {
    pub fn trim(&mut self, trim: Trim) -> (Trimmed, Option<Removed>) {
        if trim.references != References::Keep {
            return (self.sweep(trim), None);
        }
        let count = self.log.count_trimmed(trim);
        let Some(last) = self.log.at(count.saturating_sub(1)..count).next() else {
            return (Trimmed::default(), None);
        };
        (Trimmed { count, up_to: last.id }, self.log.nodes.remove(0..count))
    }

    /// Trims entry by entry, since the groups have a say in each.
    fn sweep(&mut self, Trim { threshold, precision, references }: Trim) -> Trimmed {
        let Parts { log, groups } = self;
        let (mut trimmed, mut kept) = (Trimmed::default(), 0);
        while kept < log.len() {
            let node = log.nodes.leaf(kept).0;
            if matches!(precision, Precision::Approximate(max) if trimmed.count + node.len() > max)
            {
                break;
            }
            let is_whole = threshold.covers(log.len(), node);
            for _ in 0..node.len() {
                let (node, index) = log.nodes.leaf(kept);
                let id = node.entry(index).id;
                if threshold.is_met(log.len(), id) {
                    return trimmed;
                }
                if references.release(groups, id) {
                    log.nodes.remove(kept..kept + 1);
                    trimmed = Trimmed { count: trimmed.count + 1, up_to: id };
                } else {
                    kept += 1;
                }
            }
            if !is_whole {
                break;
            }
        }
        trimmed
    }
}

impl Log {
    /// How many entries a trim removes if no group has a say.
    fn count_trimmed(&self, Trim { threshold, precision, .. }: Trim) -> usize {
        let Precision::Approximate(max) = precision else {
            return match threshold {
                Threshold::MaxLen(max) => self.len().saturating_sub(max),
                Threshold::MinId(min) => self.count_while(|id| id < min),
            };
        };
        let mut count = 0;
        for node in self.nodes() {
            if !threshold.covers(self.len() - count, node) || count + node.len() > max {
                break;
            }
            count += node.len();
        }
        count
    }
}
