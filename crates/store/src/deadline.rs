//! The moment at which a key or a hash field expires.

/// Milliseconds since the Unix epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Deadline(pub i64);

impl Deadline {
    /// As in Redis, a key is still alive during the millisecond of its deadline.
    #[inline]
    pub fn has_passed(self, now_ms: i64) -> bool {
        now_ms > self.0
    }
}
