//! The stream type.

#[derive(Clone, Debug, Default)]
pub struct Stream {}

impl Stream {
    pub fn len(&self) -> usize {
        0
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The name that OBJECT ENCODING gives.
    pub fn encoding(&self) -> &'static str {
        "listpack"
    }

    /// An estimate of the heap in use, in constant time.
    pub fn heap_bytes(&self) -> usize {
        0
    }
}
