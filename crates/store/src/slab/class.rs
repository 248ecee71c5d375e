//! The sizes that blocks come in.

use super::arena::PAGE_BYTES;

/// A page opens with its id, padded so that its first block starts a cache line.
pub const PAGE_HEADER_BYTES: usize = 64;
const USABLE_BYTES: usize = PAGE_BYTES - PAGE_HEADER_BYTES;

/// Every block's size and address is a multiple of this.
pub const BLOCK_ALIGN: usize = 8;
pub const MAX_BLOCK_BYTES: usize = USABLE_BYTES / 4;

/// The size of a table segment: whole cache lines, eight segments to a page.
pub const SEGMENT_BYTES: usize = USABLE_BYTES / 8 / 64 * 64;

/// Sizes step by 8 bytes up to 256, and by about a sixteenth from there. Each is rounded up to the
/// largest size of which a page holds as many blocks.
const fn size_after(size: usize) -> usize {
    if size < 256 {
        return size + BLOCK_ALIGN;
    }
    let per_page = USABLE_BYTES / (size + size / 16).next_multiple_of(BLOCK_ALIGN);
    USABLE_BYTES / per_page / BLOCK_ALIGN * BLOCK_ALIGN
}

pub const CLASSES: usize = {
    let (mut classes, mut size) = (1, 0);
    while size < MAX_BLOCK_BYTES {
        (classes, size) = (classes + 1, size_after(size));
    }
    classes
};

static SIZES: [u16; CLASSES] = {
    let mut sizes = [SEGMENT_BYTES as u16; CLASSES];
    let (mut class, mut size) = (1, 0);
    while class < CLASSES {
        size = size_after(size);
        sizes[class] = size as u16;
        class += 1;
    }
    sizes
};

static BY_WORDS: [Class; MAX_BLOCK_BYTES / BLOCK_ALIGN + 1] = {
    let mut classes = [Class(1); _];
    let (mut class, mut words) = (1, 0);
    while words < classes.len() {
        if words * BLOCK_ALIGN > SIZES[class] as usize {
            class += 1;
        }
        classes[words] = Class(class as u8);
        words += 1;
    }
    classes
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Class(u8);

impl Class {
    /// Segments share their pages with no entry, so that a page's class says what is in it.
    pub const SEGMENT: Class = Class(0);

    /// The smallest class of entry that holds `bytes`.
    #[inline]
    pub fn of(bytes: usize) -> Class {
        BY_WORDS[bytes.div_ceil(BLOCK_ALIGN)]
    }

    pub fn all() -> impl Iterator<Item = Class> {
        (0..CLASSES as u8).map(Class)
    }

    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }

    #[inline]
    pub fn bytes(self) -> usize {
        SIZES[self.index()].into()
    }

    pub fn blocks_per_page(self) -> usize {
        USABLE_BYTES / self.bytes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_size_gets_the_smallest_class_that_holds_it() {
        for bytes in 1..=MAX_BLOCK_BYTES {
            let fits = |class: &Class| *class != Class::SEGMENT && class.bytes() >= bytes;
            assert_eq!(Some(Class::of(bytes)), Class::all().find(fits));
            assert_eq!(Class::of(bytes).bytes() % BLOCK_ALIGN, 0);
        }
    }
}
