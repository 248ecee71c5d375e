//! Removing a stream's oldest entries.

use std::ops::Bound;

use super::{Id, Node, References, Stream};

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
        !self.is_met(len - node.live() + 1, node.last_id())
    }
}

impl Stream {
    pub fn trim(&mut self, Trim { threshold, precision, references }: Trim) -> Trimmed {
        let (log, groups) = (&mut *self.log, &mut self.groups);
        let (mut trimmed, mut from) = (Trimmed::default(), Bound::Unbounded);
        while let Some((&base, node)) = log.nodes.range_mut((from, Bound::Unbounded)).next() {
            let whole = threshold.covers(log.len, node);
            if let Precision::Approximate(max) = precision
                && (!whole && references == References::Keep || trimmed.count + node.live() > max)
            {
                break;
            }
            let at_once = whole && references == References::Keep;
            if at_once {
                log.len -= node.live();
                trimmed = Trimmed { count: trimmed.count + node.live(), up_to: node.last_id() };
            } else {
                node.sweep(|id| {
                    let goes =
                        (!threshold.is_met(log.len, id)).then(|| references.release(groups, id))?;
                    if goes {
                        log.len -= 1;
                        trimmed = Trimmed { count: trimmed.count + 1, up_to: id };
                    }
                    Some(goes)
                });
            }
            if at_once || node.live() == 0 {
                log.nodes.remove(&base);
            }
            if !whole {
                break;
            }
            from = Bound::Excluded(base);
        }
        trimmed
    }
}
