//! Puts the deliveries that reach a core from all shards back in the one order.
//!
//! A delivery waits until every round up to its own is closed, since nothing can then come before it.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;
use darter_resp::Reply;
use darter_sequencer::Sequence;

use crate::delivery::{Deliveries, Delivery, Position};

/// A backlog is full each time that it passes a multiple of this many bytes.
const FULL_BYTES: usize = 4 << 20;

/// The bytes of the deliveries that are on their way to one core, or in its buffer. The senders count
/// them, since that core may be the one that runs the slow script. Replies are left out, because a
/// connection has only one run's at a time.
#[derive(Default)]
pub struct Backlog(CachePadded<AtomicUsize>);

impl Backlog {
    /// Returns whether that has filled it, so that the senders have to be slowed down.
    #[must_use]
    pub fn add(&self, deliveries: &mut Deliveries) -> bool {
        deliveries.counted_bytes = deliveries.bytes();
        let before = self.0.fetch_add(deliveries.counted_bytes, Relaxed);
        before % FULL_BYTES + deliveries.counted_bytes >= FULL_BYTES
    }

    pub fn subtract(&self, bytes: usize) {
        if bytes > 0 {
            self.0.fetch_sub(bytes, Relaxed);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.load(Relaxed) == 0
    }
}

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
}

impl ReorderBuffer {
    /// The round of the next delivery.
    #[inline]
    pub fn first_round(&self) -> Option<Sequence> {
        self.waiting.peek().map(|first| first.key().0.0.round)
    }

    /// There must be at least one.
    pub fn add(&mut self, mut deliveries: Deliveries) {
        deliveries.list.sort_by_key(|delivery| delivery.position);
        self.arrivals += 1;
        self.waiting.push(Sorted { deliveries, next: 0, arrival: self.arrivals });
    }

    /// Gives out the deliveries of the rounds up to `through`, each with the buffer of its body. Returns
    /// the bytes that leave the backlog.
    pub fn release(
        &mut self,
        through: Sequence,
        mut deliver: impl FnMut(&Delivery, &Reply),
    ) -> usize {
        let mut freed = 0;
        while let Some(mut first) = self.waiting.peek_mut()
            && first.key().0.0.round <= through
        {
            let Deliveries { list, bodies, .. } = &first.deliveries;
            deliver(&list[first.next], bodies);
            if first.next + 1 < list.len() {
                first.next += 1;
            } else {
                freed += PeekMut::pop(first).deliveries.counted_bytes;
            }
        }
        freed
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
        Deliveries { list: rounds.iter().map(delivery).collect(), bodies, counted_bytes: 0 }
    }

    #[test]
    fn deliveries_leave_by_position_and_then_by_arrival() {
        let (mut buffer, mut out) = (ReorderBuffer::default(), Vec::new());
        for (rounds, body) in [([3, 1], b"a"), ([2, 3], b"b"), ([4, 3], b"c")] {
            buffer.add(deliveries(&rounds, body));
        }
        buffer.release(Sequence(3), |it, bodies| out.extend(bodies.peek(it.body.clone())));
        assert_eq!(String::from_utf8(out).unwrap(), "ababc");
        assert_eq!(buffer.first_round(), Some(Sequence(4)));
    }

    #[test]
    fn a_backlog_is_full_whenever_it_has_grown_by_the_limit() {
        let (backlog, mut buffer) = (Backlog::default(), ReorderBuffer::default());
        let fills = [(); 5].map(|()| {
            let mut half = deliveries(&[1], &vec![0; FULL_BYTES / 2]);
            let is_full = backlog.add(&mut half);
            buffer.add(half);
            is_full
        });
        assert_eq!(fills, [false, true, false, true, false]);
        backlog.subtract(buffer.release(Sequence(1), |_, _| ()));
        assert!(backlog.is_empty());
    }
}
