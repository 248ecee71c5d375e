//! A slab under random traffic: blocks never overlap, and compaction brings the pages back.

use fastrand::Rng;

use super::*;

/// A block that is filled with one byte.
struct Filled {
    block: NonNull<u8>,
    bytes: usize,
    byte: u8,
}

impl Filled {
    fn new(slab: &mut Slab, bytes: usize, byte: u8) -> Filled {
        let filled = Filled { block: slab.allocate(Class::of(bytes)), bytes, byte };
        filled.fill();
        filled
    }

    fn class(&self) -> Class {
        Class::of(self.bytes)
    }

    fn fill(&self) {
        // SAFETY: the block has that many bytes.
        unsafe { self.block.write_bytes(self.byte, self.bytes) }
    }

    fn check(&self) {
        // SAFETY: the block has that many bytes, and they have been written.
        let contents = unsafe { std::slice::from_raw_parts(self.block.as_ptr(), self.bytes) };
        assert!(*contents == *vec![self.byte; self.bytes]);
    }

    fn free(self, slab: &mut Slab) {
        self.check();
        // SAFETY: the block is from this slab, and its only owner is consumed.
        unsafe { slab.free(self.block, self.class()) }
    }
}

fn any_size(rng: &mut Rng) -> usize {
    let max = [64, 1100, 4000, MAX_BLOCK_BYTES][rng.usize(..4)];
    rng.usize(1..=max)
}

#[test]
fn blocks_keep_their_contents_and_their_pages_come_back() {
    for seed in 0..4 {
        let (mut rng, mut slab) = (Rng::with_seed(seed), Slab::for_table());
        let mut blocks = Vec::<Filled>::new();
        for _ in 0..12_000 {
            let (bytes, at) = (any_size(&mut rng), rng.choice(0..blocks.len()));
            match (rng.u8(..6), at) {
                (0, Some(at)) => blocks.swap_remove(at).free(&mut slab),
                (1, Some(at)) if bytes.min(blocks[at].bytes) > MAX_BINNED_BYTES => {
                    let filled = &mut blocks[at];
                    filled.check();
                    // SAFETY: the block is from this slab, and is filled again.
                    if unsafe { slab.resize(filled.block, filled.class(), Class::of(bytes)) } {
                        filled.bytes = bytes;
                        filled.fill();
                    }
                }
                _ => blocks.push(Filled::new(&mut slab, bytes, rng.u8(..))),
            }
        }
        let full = slab.resident_bytes();
        assert_eq!(slab.live_bytes, blocks.iter().map(|it| it.class().bytes()).sum());

        blocks.extract_if(.., |_| rng.u8(..10) > 0).for_each(|filled| filled.free(&mut slab));
        // The first pass moves some blocks into pages that it then finds to be sparse.
        for at in (0..blocks.len()).chain(0..blocks.len()) {
            let filled = &mut blocks[at];
            // SAFETY: the block is from this slab.
            if unsafe { slab.drain_if_sparse(filled.block, filled.class()) } {
                let moved = Filled::new(&mut slab, filled.bytes, filled.byte);
                std::mem::replace(filled, moved).free(&mut slab);
            }
        }
        while slab.release_page() {}
        assert!(slab.resident_bytes() < full / 4, "seed {seed}");

        blocks.into_iter().for_each(|filled| filled.free(&mut slab));
        assert_eq!((slab.live_bytes, slab.resident_bytes()), (0, slab.idle_bytes()), "seed {seed}");
    }
}

#[test]
fn a_freed_span_is_reused_by_a_block_of_its_size() {
    let mut slab = Slab::for_table();
    let [_before, freed, _after] = [0; 3].map(|byte| Filled::new(&mut slab, 10_000, byte));
    let address = freed.block;
    freed.free(&mut slab);
    assert_eq!(slab.allocate(Class::of(10_000)), address);
}
