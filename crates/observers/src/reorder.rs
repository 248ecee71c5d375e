//! Puts the deliveries that reach a core from all shards back in the one order.
//!
//! A delivery waits until every round up to its own is closed, since nothing can then come before it.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use darter_resp::Reply;
use darter_sequencer::Sequence;

use crate::delivery::{Deliveries, Delivery, Position};

/// A buffer is full each time that it grows by this many bytes.
const FULL_BYTES: usize = 4 << 20;

/// Deliveries that came together, sorted.
struct Sorted {
    deliveries: Deliveries,
    next: usize,
    /// Decides between equal positions.
    arrival: u64,
}

impl Sorted {
    fn key(&self) -> Reverse<(Position, u64)> {
        Reverse((self.deliveries.list[self.next].position, self.arrival))
    }
}

impl Ord for Sorted {
    fn cmp(&self, other: &Self) -> Ordering {
        self.key().cmp(&other.key())
    }
}

impl PartialOrd for Sorted {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Sorted {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

impl Eq for Sorted {}

#[derive(Default)]
pub struct ReorderBuffer {
    waiting: BinaryHeap<Sorted>,
    arrivals: u64,
    bytes: usize,
    /// The bytes that have come since it was last found full, less those that have left.
    growth: usize,
}

impl ReorderBuffer {
    /// The round of the next delivery.
    #[inline]
    pub fn first_round(&self) -> Option<Sequence> {
        self.waiting.peek().map(|first| first.key().0.0.round)
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Returns whether that has filled it, so that the senders have to be slowed down.
    #[must_use]
    pub fn add(&mut self, mut deliveries: Deliveries) -> bool {
        if deliveries.list.is_empty() {
            return false;
        }
        deliveries.list.sort_by_key(|delivery| delivery.position);
        self.bytes += deliveries.bytes();
        self.growth += deliveries.bytes();
        self.arrivals += 1;
        self.waiting.push(Sorted { deliveries, next: 0, arrival: self.arrivals });
        let is_full = self.growth >= FULL_BYTES;
        if is_full {
            self.growth = 0;
        }
        is_full
    }

    /// Gives out the deliveries of the rounds up to `through`, each with the buffer of its body.
    pub fn release(&mut self, through: Sequence, mut deliver: impl FnMut(&Delivery, &Reply)) {
        while let Some(mut first) = self.waiting.peek_mut()
            && first.key().0.0.round <= through
        {
            let Deliveries { list, bodies } = &first.deliveries;
            deliver(&list[first.next], bodies);
            if first.next + 1 < list.len() {
                first.next += 1;
            } else {
                let bytes = PeekMut::pop(first).deliveries.bytes();
                self.bytes -= bytes;
                self.growth = self.growth.saturating_sub(bytes);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use darter_base::ConnectionId;

    use super::*;
    use crate::delivery::Content;

    fn deliveries(rounds: &[u64], body: &[u8]) -> Deliveries {
        let mut bodies = Reply::default();
        let start = bodies.mark();
        bodies.raw(body);
        let delivery = |round: &u64| Delivery {
            position: Position::after(Sequence(*round)),
            to: ConnectionId::NONE,
            content: Content::Reply,
            body: start..bodies.mark(),
        };
        Deliveries { list: rounds.iter().map(delivery).collect(), bodies }
    }

    #[test]
    fn deliveries_leave_by_position_and_then_by_arrival() {
        let (mut buffer, mut out) = (ReorderBuffer::default(), Vec::new());
        for (rounds, body) in [([3, 1], b"a"), ([2, 3], b"b"), ([4, 3], b"c")] {
            assert!(!buffer.add(deliveries(&rounds, body)));
        }
        buffer.release(Sequence(3), |it, bodies| out.extend(bodies.peek(it.body.clone())));
        assert_eq!(String::from_utf8(out).unwrap(), "ababc");
        assert_eq!(buffer.first_round(), Some(Sequence(4)));
    }

    #[test]
    fn it_is_full_whenever_it_has_grown_by_the_limit() {
        let mut buffer = ReorderBuffer::default();
        let half = || deliveries(&[1], &vec![0; FULL_BYTES / 2]);
        assert_eq!([(); 5].map(|()| buffer.add(half())), [false, true, false, true, false]);
        buffer.release(Sequence(1), |_, _| ());
        assert_eq!((buffer.add(half()), buffer.bytes()), (false, half().bytes()));
    }
}
