//! The atomics and queues that the sequencer is built on. Its unit tests get those of loom, which
//! tries every interleaving and every reordering that the memory model allows.

#[cfg(not(test))]
pub use {
    crossbeam_queue::{ArrayQueue, SegQueue},
    std::sync::atomic::{AtomicBool, AtomicI64, AtomicU32, AtomicU64, fence},
};
#[cfg(test)]
pub use {
    loom::sync::atomic::{AtomicBool, AtomicI64, AtomicU32, AtomicU64, fence},
    model::{ArrayQueue, SegQueue},
};

/// Stand-ins for crossbeam's queues, which loom cannot see into. They promise no more than that a
/// push happens before the pop of its item, so the fences around them have to do the rest.
#[cfg(test)]
mod model {
    use std::collections::VecDeque;
    use std::sync::Mutex;
    use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

    use loom::sync::atomic::AtomicUsize;

    pub struct SegQueue<T> {
        len: AtomicUsize,
        items: Mutex<VecDeque<T>>,
    }

    impl<T> Default for SegQueue<T> {
        fn default() -> Self {
            SegQueue { len: AtomicUsize::new(0), items: Mutex::default() }
        }
    }

    impl<T> SegQueue<T> {
        pub fn push(&self, item: T) {
            self.items.lock().unwrap().push_back(item);
            self.len.fetch_add(1, Release);
        }

        pub fn pop(&self) -> Option<T> {
            self.len.fetch_update(AcqRel, Acquire, |len| len.checked_sub(1)).ok()?;
            self.items.lock().unwrap().pop_front()
        }

        pub fn len(&self) -> usize {
            self.len.load(Acquire)
        }

        pub fn is_empty(&self) -> bool {
            self.len() == 0
        }
    }

    pub struct ArrayQueue<T>(SegQueue<T>, usize);

    impl<T> ArrayQueue<T> {
        pub fn new(capacity: usize) -> Self {
            ArrayQueue(SegQueue::default(), capacity)
        }

        pub fn push(&self, item: T) -> Result<(), T> {
            if self.0.len() == self.1 {
                return Err(item);
            }
            self.0.push(item);
            Ok(())
        }

        pub fn pop(&self) -> Option<T> {
            self.0.pop()
        }
    }
}
