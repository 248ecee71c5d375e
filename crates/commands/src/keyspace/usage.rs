//! How much a key is used, and how much memory it uses.

use darter_store::Usage;

use super::{Found, Keyspace};

impl Keyspace<'_> {
    /// Records a use of the key, even under CLIENT NO-TOUCH.
    #[inline]
    pub fn touch(&mut self, found: Found) {
        let now = self.scene.now;
        self.store_mut(found.shard).touch(found.place, now);
    }

    pub fn set_usage(&mut self, found: Found, usage: Usage) {
        self.store_mut(found.shard).set_usage(found.place, usage);
    }

    /// What MEMORY USAGE answers: an estimate, in bytes and in constant time.
    pub fn memory_usage(&self, key: &[u8]) -> Option<usize> {
        self.peek(key).map(|found| self.entry(found).bytes())
    }
}
