//! LZF, the compression of strings.
//!
//! The `lzf` crate is deprecated, and clears half a megabyte for every string that it compresses.
//!
//! A control byte below 32 starts a run of literals. Any other has a length in its top three bits,
//! continued in the next byte if they are all set, and a distance in the other five and one more.

const MAX_LITERAL_BYTES: usize = 32;
const MIN_MATCH_BYTES: usize = 3;
const MAX_MATCH_BYTES: usize = 2 + 7 + 255;
const MAX_MATCH_DISTANCE: usize = 1 << 13;

/// Small enough that the table fits the L1 cache.
const TABLE_BITS: u32 = 12;

/// A hash table of where each run of three bytes was last seen. It is never cleared, as every match is verified.
pub struct Compressor(Box<[u32; 1 << TABLE_BITS]>);

impl Default for Compressor {
    fn default() -> Self {
        Compressor(Box::new([0; _]))
    }
}

impl Compressor {
    pub fn compress(&mut self, input: &[u8], out: &mut Vec<u8>) {
        let (mut at, mut written) = (0, 0);
        while let Some(&[a, b, c]) = input.get(at..).and_then(<[u8]>::first_chunk) {
            let hash = u32::from_le_bytes([a, b, c, 0]).wrapping_mul(0x9e37_79b1);
            let slot = &mut self.0[(hash >> (u32::BITS - TABLE_BITS)) as usize];
            let seen = std::mem::replace(slot, at as u32) as usize;
            if seen >= at
                || at - seen > MAX_MATCH_DISTANCE
                || !input[seen..].starts_with(&[a, b, c])
            {
                // Strides lengthen through input that does not compress.
                at += 1 + (at - written) / 64;
                continue;
            }
            let pairs = input[seen..].iter().zip(&input[at..]).take(MAX_MATCH_BYTES);
            let len = pairs.take_while(|(a, b)| a == b).count();
            literals(&input[written..at], out);
            let [high, low] = ((at - seen - 1) as u16).to_be_bytes();
            match len - 2 {
                short @ ..7 => out.extend([(short as u8) << 5 | high, low]),
                long => out.extend([7 << 5 | high, (long - 7) as u8, low]),
            }
            at += len;
            written = at;
        }
        literals(&input[written..], out);
    }
}

fn literals(bytes: &[u8], out: &mut Vec<u8>) {
    for run in bytes.chunks(MAX_LITERAL_BYTES) {
        out.push(run.len() as u8 - 1);
        out.extend_from_slice(run);
    }
}

/// `None` unless `input` makes exactly `len` bytes.
pub fn decompress(mut input: &[u8], len: usize) -> Option<Vec<u8>> {
    if len > input.len().saturating_mul(MAX_MATCH_BYTES / MIN_MATCH_BYTES) {
        return None;
    }
    let mut out = Vec::with_capacity(len);
    while let Some(control) = input.split_off_first().map(|byte| usize::from(*byte)) {
        if control < MAX_LITERAL_BYTES {
            out.extend_from_slice(input.split_off(..=control)?);
        } else {
            let more = if control >> 5 == 7 { *input.split_off_first()? } else { 0 };
            let end = out.len() + 2 + (control >> 5) + usize::from(more);
            let distance = 1 + ((control & 31) << 8 | usize::from(*input.split_off_first()?));
            let start = out.len().checked_sub(distance)?;
            // A match that overlaps its own output repeats, so each copy can double.
            while out.len() < end {
                out.extend_from_within(start..out.len().min(start + end - out.len()));
            }
        }
        if out.len() > len {
            return None;
        }
    }
    (out.len() == len).then_some(out)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_compressed_comes_back() {
        let (mut rng, mut compressor) = (fastrand::Rng::with_seed(1), Compressor::default());
        for round in 0..300 {
            let (max, len) = ([0, 1, 15, 255][round % 4], rng.usize(..[9, 600, 20_000][round % 3]));
            let input: Vec<u8> = (0..len).map(|_| rng.u8(..=max)).collect();
            let mut packed = Vec::new();
            compressor.compress(&input, &mut packed);
            assert_eq!(decompress(&packed, len + 1), None);
            assert_eq!(decompress(&packed, len), Some(input), "round {round}");
        }
    }

    #[test]
    fn a_length_that_the_input_cannot_reach_allocates_nothing() {
        assert_eq!(decompress(&[0, b'x'], usize::MAX), None);
    }
}
