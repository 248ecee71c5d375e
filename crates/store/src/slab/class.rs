//! The sizes that blocks come in.

use super::fit;

/// Every block's size and address is a multiple of this.
pub const BLOCK_ALIGN: usize = 8;

/// A block of up to this many bytes shares its page with others of its size. A larger one is fitted
/// among blocks of any size.
pub const MAX_BINNED_BYTES: usize = 1024;

pub const MAX_BLOCK_BYTES: usize = fit::MAX_SPAN_BYTES - fit::TAG_BYTES;

pub const CACHE_LINE_BYTES: usize = 64;

/// A table segment has 1, 3, 7 and so on up to this many cache lines, at which eight fill a page.
pub const MAX_SEGMENT_LINES: usize = 127;
const SEGMENT_BINS: usize = (MAX_SEGMENT_LINES + 1).ilog2() as usize;

/// Sizes step by 8 bytes up to 256, and there are sixteen to each doubling from there.
const fn size_after(size: usize) -> usize {
    size + if size < 256 { BLOCK_ALIGN } else { 1 << (size.ilog2() - 4) }
}

const BY_WORDS: [Class; MAX_BINNED_BYTES / BLOCK_ALIGN + 1] = {
    let mut class = Class { bytes: BLOCK_ALIGN as u16, bin: SEGMENT_BINS as u8 };
    let (mut classes, mut words) = ([class; _], 0);
    while words < classes.len() {
        if words * BLOCK_ALIGN > class.bytes as usize {
            class = Class { bytes: size_after(class.bytes as usize) as u16, bin: class.bin + 1 };
        }
        classes[words] = class;
        words += 1;
    }
    classes
};

pub const BINS: usize = BY_WORDS[BY_WORDS.len() - 1].bin as usize + 1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Class {
    bytes: u16,
    /// Out of bounds for a block that is fitted.
    bin: u8,
}

impl Class {
    /// The smallest class that holds `bytes`, which are at most [`MAX_BLOCK_BYTES`].
    #[inline]
    pub fn of(bytes: usize) -> Class {
        const { &BY_WORDS }.get(bytes.div_ceil(BLOCK_ALIGN)).copied().unwrap_or_else(|| {
            assert!(bytes <= MAX_BLOCK_BYTES);
            Class { bytes: fit::span_bytes(bytes) as u16, bin: u8::MAX }
        })
    }

    /// Segments share their pages with no entry, so that a page's class says what is in it.
    pub fn of_segment(lines: usize) -> Class {
        assert!((1..=MAX_SEGMENT_LINES).contains(&lines) && (lines + 1).is_power_of_two());
        Class { bytes: (lines * CACHE_LINE_BYTES) as u16, bin: lines.ilog2() as u8 }
    }

    pub fn is_segment(self) -> bool {
        usize::from(self.bin) < SEGMENT_BINS
    }

    /// The memory that a block takes.
    #[inline]
    pub fn bytes(self) -> usize {
        self.bytes.into()
    }

    #[inline]
    pub(super) fn is_binned(self) -> bool {
        self.bin() < BINS
    }

    #[inline]
    pub(super) fn bin(self) -> usize {
        self.bin.into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_size_gets_an_aligned_class_that_wastes_little() {
        for bytes in 1..=MAX_BLOCK_BYTES {
            let class = Class::of(bytes);
            assert!((bytes..bytes + 32).contains(&class.bytes()), "{bytes}");
            assert!(class.bytes().is_multiple_of(BLOCK_ALIGN) && !class.is_segment());
            assert_eq!(class.is_binned(), bytes <= MAX_BINNED_BYTES);
        }
    }
}
