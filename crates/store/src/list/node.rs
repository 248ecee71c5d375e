//! A leaf of a large list: a run, which may be compressed.

use std::borrow::Cow;
use std::ops::Range;

use super::run::Run;
use crate::layout::{Count, Leaf};
use crate::shared::{SharedVec, Walk};
use crate::{listpack, lzf};

/// Compression has to save this many bytes, or it is not worth undoing.
const MIN_SAVED_BYTES: usize = 32;

/// A larger node holds one element, and would take too long to compress between two requests.
const MAX_COMPRESSED_BYTES: usize = 256 << 10;

#[derive(Clone, Debug)]
pub enum Node {
    Plain(Run),
    /// The run as a whole listpack of `listpack_bytes`, as a file holds it.
    Compressed {
        lzf: SharedVec<u8>,
        len: Count,
        listpack_bytes: u32,
    },
}

impl Default for Node {
    fn default() -> Self {
        Node::Plain(Run::default())
    }
}

impl Node {
    #[inline]
    pub fn is_compressed(&self) -> bool {
        matches!(self, Node::Compressed { .. })
    }

    #[inline]
    pub fn run(&self) -> Cow<'_, Run> {
        match self {
            Node::Plain(run) => Cow::Borrowed(run),
            Node::Compressed { lzf, len, listpack_bytes } => {
                let whole = lzf::decompress(lzf, *listpack_bytes as usize);
                let unframed = whole.as_deref().and_then(listpack::unframed);
                Cow::Owned(Run::of_encoded(unframed.expect("it was compressed here").0, len.get()))
            }
        }
    }

    /// The node stays uncompressed afterwards.
    #[inline]
    pub fn run_mut(&mut self) -> &mut Run {
        match self {
            Node::Plain(run) => run,
            Node::Compressed { .. } => {
                *self = Node::Plain(self.run().into_owned());
                self.run_mut()
            }
        }
    }

    pub fn compress(&mut self) {
        let Node::Plain(run) = self else { return };
        if !(MIN_SAVED_BYTES..=MAX_COMPRESSED_BYTES).contains(&run.bytes()) {
            return;
        }
        let (whole, mut packed) = (run.to_listpack(), Vec::with_capacity(run.bytes()));
        lzf::Compressor::default().compress(&whole, &mut packed);
        if packed.len() + MIN_SAVED_BYTES <= run.bytes() {
            let (len, listpack_bytes) = (Count::new(run.len()), whole.len() as u32);
            *self = Node::Compressed { lzf: packed[..].into(), len, listpack_bytes };
        }
    }
}

impl Leaf for Node {
    type Key = ();

    #[inline]
    fn len(&self) -> usize {
        match self {
            Node::Plain(run) => run.len(),
            Node::Compressed { len, .. } => len.get(),
        }
    }

    #[inline]
    fn heap_bytes(&self) -> usize {
        match self {
            Node::Plain(run) => run.heap_bytes(),
            Node::Compressed { lzf, .. } => lzf.heap_bytes(),
        }
    }

    fn first_key(&self) {}

    #[inline]
    fn remove(&mut self, indexes: Range<usize>) {
        self.run_mut().remove(indexes);
    }

    fn compact(&mut self, walk: &mut Walk) {
        match self {
            Node::Plain(run) => run.compact(walk),
            Node::Compressed { lzf, .. } => _ = walk.visit(lzf),
        }
    }
}
