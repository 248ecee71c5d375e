//! The counts that compaction keeps of its work.

/// What compaction has looked at, and how much of that it has moved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Moves {
    pub blocks_seen: u64,
    pub blocks_moved: u64,
    pub keys_seen: u64,
    /// Those that had a block moved.
    pub keys_moved: u64,
}

impl Moves {
    /// For keys that are one block each.
    pub(crate) fn add_moved_entries(&mut self, count: u64) {
        self.blocks_seen += count;
        self.blocks_moved += count;
        self.keys_seen += count;
        self.keys_moved += count;
    }
}
