//! LZF, the compression of lists and of strings in files.
//!
//! The `lzf` crate is deprecated, and clears half a megabyte for every string that it compresses.
//!
//! A control byte below 32 starts a run of literals. Any other has a length in its top three bits,
//! continued in the next byte if they are all set, and a distance in the other five and one more.

const MAX_LITERAL_BYTES: usize = 32;
const MIN_MATCH_BYTES: usize = 3;
const MAX_MATCH_BYTES: usize = 2 + 7 + 255;
const MAX_MATCH_DISTANCE: usize = 1 << 13;

/// Two slots for each position within reach.
const TABLE_BITS: u32 = 14;

/// Short copies are made at this size, which takes no call, and the excess is overwritten.
const COPY_BYTES: usize = 32;

/// A hash table of where each run of three bytes was last seen, as the low bits of the position.
/// It is never cleared, as every match is verified.
pub struct Compressor(Box<[u16; 1 << TABLE_BITS]>);

impl Default for Compressor {
    fn default() -> Self {
        Compressor(vec![0; 1 << TABLE_BITS].try_into().expect("a table of that size"))
    }
}

impl Compressor {
    /// The outputs for consecutive pieces of a string make up a valid one for all of it.
    pub fn compress(&mut self, input: &[u8], out: &mut Vec<u8>) {
        let (mut at, mut written) = (0, 0);
        while let Some(word) = three_bytes(input, at) {
            let distance = usize::from((at as u16).wrapping_sub(self.note(word, at)));
            if !(1..=at.min(MAX_MATCH_DISTANCE)).contains(&distance)
                || three_bytes(input, at - distance) != Some(word)
            {
                // Strides lengthen through input that does not compress.
                at += 1 + (at - written) / 256;
                continue;
            }
            let end = input.len().min(at + MAX_MATCH_BYTES);
            let len = common_prefix(&input[at - distance..], &input[at..end]);
            literals(&input[written..at], out);
            let [high, low] = ((distance - 1) as u16).to_be_bytes();
            match len - 2 {
                short @ ..7 => out.extend_from_slice(&[(short as u8) << 5 | high, low]),
                long => out.extend_from_slice(&[7 << 5 | high, (long - 7) as u8, low]),
            }
            at += len;
            written = at;
            for near in [at - 2, at - 1] {
                if let Some(word) = three_bytes(input, near) {
                    self.note(word, near);
                }
            }
        }
        literals(&input[written..], out);
    }

    /// Records where `word` is, and returns where it may last have been.
    #[inline(always)]
    fn note(&mut self, word: u32, at: usize) -> u16 {
        let hash = word.wrapping_mul(0x9e37_79b1) >> (u32::BITS - TABLE_BITS);
        std::mem::replace(&mut self.0[hash as usize], at as u16)
    }
}

/// They are read with a fourth, in one load.
#[inline(always)]
fn three_bytes(input: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_le_bytes(*input.get(at..)?.first_chunk()?) << 8)
}

/// `earlier` is at least as long as `later`.
#[inline(always)]
fn common_prefix(earlier: &[u8], later: &[u8]) -> usize {
    let mut len = 0;
    while let (Some(a), Some(b)) = (earlier[len..].first_chunk(), later[len..].first_chunk()) {
        let difference = u64::from_le_bytes(*a) ^ u64::from_le_bytes(*b);
        if difference != 0 {
            return len + difference.trailing_zeros() as usize / 8;
        }
        len += 8;
    }
    (len..later.len()).find(|at| earlier[*at] != later[*at]).unwrap_or(later.len())
}

#[inline(always)]
fn literals(bytes: &[u8], out: &mut Vec<u8>) {
    // Between two matches there is often one byte, which takes no call to copy.
    if let [only] = *bytes {
        return out.extend_from_slice(&[0, only]);
    }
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
    let (mut out, mut at) = (vec![0; len + COPY_BYTES], 0);
    while let Some(control) = input.split_off_first().map(|byte| usize::from(*byte)) {
        let end;
        if control < MAX_LITERAL_BYTES {
            end = Some(at + control + 1).filter(|end| *end <= len)?;
            match input.first_chunk::<COPY_BYTES>() {
                Some(bytes) => out[at..at + COPY_BYTES].copy_from_slice(bytes),
                None => out[at..end].copy_from_slice(input.get(..=control)?),
            }
            input = &input[control + 1..];
        } else {
            let more = if control >> 5 == 7 { *input.split_off_first()? } else { 0 };
            end = Some(at + 2 + (control >> 5) + usize::from(more)).filter(|end| *end <= len)?;
            let distance = 1 + ((control & 31) << 8 | usize::from(*input.split_off_first()?));
            let start = at.checked_sub(distance)?;
            if end - at <= distance.min(COPY_BYTES) {
                let bytes: [u8; COPY_BYTES] = *out[start..].first_chunk()?;
                out[at..at + COPY_BYTES].copy_from_slice(&bytes);
            } else {
                // A match that overlaps its own output repeats, so each copy can double.
                while at < end {
                    let count = (at - start).min(end - at);
                    out.copy_within(start..start + count, at);
                    at += count;
                }
            }
        }
        at = end;
    }
    out.truncate(len);
    (at == len).then_some(out)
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
