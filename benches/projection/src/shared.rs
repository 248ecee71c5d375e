//! Something that one core can use at a time: the tail of the order, or a shard.

use std::collections::VecDeque;

use crate::costs::Nanoseconds;

#[derive(Clone, Default)]
pub struct Shared {
    /// When each core that has it, or is queued for it, will be done.
    releases: VecDeque<Nanoseconds>,
    last_user: Option<usize>,
    /// How long it has been in use since measuring began.
    pub busy: Nanoseconds,
}

impl Shared {
    /// Whether its cache lines are with another core.
    pub fn is_elsewhere(&self, core: usize) -> bool {
        self.last_user.is_some_and(|user| user != core)
    }

    /// How many cores are ahead of one that asks for it at `now`.
    pub fn queue_len(&self, now: Nanoseconds) -> usize {
        self.releases.len() - self.releases.partition_point(|release| *release <= now)
    }

    /// Holds it for a while from when it is free, and returns the wait for that.
    pub fn hold(&mut self, core: usize, now: Nanoseconds, duration: Nanoseconds) -> Nanoseconds {
        self.releases.drain(..self.releases.len() - self.queue_len(now));
        let free_at = self.releases.back().copied().unwrap_or(now);
        let wait = if self.is_elsewhere(core) { free_at - now } else { 0 };
        self.releases.push_back(free_at.max(now + wait + duration));
        self.last_user = Some(core);
        self.busy += duration;
        wait
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cores_that_ask_at_once_get_it_one_after_another() {
        let mut shared = Shared::default();
        assert_eq!([0, 1, 2].map(|core| shared.hold(core, 1000, 300)), [0, 300, 600]);
        assert_eq!(shared.queue_len(1400), 2);
        assert_eq!((shared.hold(0, 2000, 300), shared.busy), (0, 1200));
    }
}
