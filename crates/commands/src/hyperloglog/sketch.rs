//! A whole HyperLogLog: a header, and then the registers in one of two encodings.
//!
//! The header is `HYLL`, the encoding, three unused bytes, and the latest estimate as a
//! little-endian integer, whose sign bit is set once it is out of date.

use super::error::HllError;
use super::register::{Histogram, Observation, REGISTERS, Ranks};
use super::sparse::{Raised, Run};
use super::{dense, sparse};

const MAGIC: &[u8] = b"HYLL";
const ENCODING_AT: usize = 4;
const ESTIMATE_AT: usize = 8;
const HEADER_BYTES: usize = 16;

type Result<T = ()> = std::result::Result<T, HllError>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    Dense = 0,
    Sparse = 1,
}

/// A string with a valid header. Sparse registers may yet turn out to be corrupt.
#[derive(Clone, Copy)]
pub struct Sketch<'a> {
    bytes: &'a [u8],
    pub encoding: Encoding,
}

impl<'a> Sketch<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let encoding = match bytes.split_at_checked(HEADER_BYTES) {
            Some((header, body)) if header.starts_with(MAGIC) => match header[ENCODING_AT] {
                0 if body.len() == dense::BYTES => Some(Encoding::Dense),
                1 => Some(Encoding::Sparse),
                _ => None,
            },
            _ => None,
        };
        Ok(Sketch { bytes, encoding: encoding.ok_or(HllError::NotASketch)? })
    }

    /// The bytes of a sketch with no elements.
    pub fn empty() -> Vec<u8> {
        let mut bytes = MAGIC.to_vec();
        bytes.push(Encoding::Sparse as u8);
        bytes.resize(HEADER_BYTES, 0);
        bytes.extend(Run::EVERY_REGISTER.encode());
        bytes
    }

    pub fn body(self) -> &'a [u8] {
        &self.bytes[HEADER_BYTES..]
    }

    pub fn cached_estimate(self) -> Option<i64> {
        let estimate = i64::from_le_bytes(*self.bytes[ESTIMATE_AT..].first_chunk()?);
        (estimate >= 0).then_some(estimate)
    }

    pub fn estimate(self) -> Result<i64> {
        if self.encoding == Encoding::Dense {
            let mut ranks = [0; REGISTERS];
            dense::merge_into(self.body(), &mut ranks);
            return Ok(Histogram::of(&ranks).estimate());
        }
        let mut histogram = Histogram::EMPTY;
        sparse::walk(self.body(), |registers, rank| histogram.add(rank, registers.len()))?;
        Ok(histogram.estimate())
    }

    /// Raises each of `ranks` to this sketch's.
    pub fn merge_into(self, ranks: &mut Ranks) -> Result {
        match self.encoding {
            Encoding::Dense => dense::merge_into(self.body(), ranks),
            Encoding::Sparse => sparse::merge_into(self.body(), ranks)?,
        }
        Ok(())
    }

    pub fn ranks(self) -> Result<Ranks> {
        let mut ranks = [0; REGISTERS];
        self.merge_into(&mut ranks).map(|()| ranks)
    }

    /// The bytes of a dense sketch with this header and the given registers.
    pub fn with_ranks(self, ranks: &Ranks) -> Vec<u8> {
        let mut bytes = self.bytes[..HEADER_BYTES].to_vec();
        bytes[ENCODING_AT] = Encoding::Dense as u8;
        bytes.resize(HEADER_BYTES + dense::BYTES, 0);
        dense::encode(ranks, &mut bytes[HEADER_BYTES..]);
        bytes
    }

    /// The bytes of a sparse sketch after `observations`, or `None` if they change nothing. It
    /// turns dense rather than grow beyond `max_bytes`.
    pub fn observe_sparse(
        self,
        mut observations: impl Iterator<Item = Observation>,
        max_bytes: usize,
    ) -> Result<Option<Vec<u8>>> {
        let (mut body, mut changed) = (self.body().to_vec(), false);
        while let Some(seen) = observations.next() {
            match sparse::raise(&mut body, seen, max_bytes.saturating_sub(HEADER_BYTES))? {
                Raised::No => {}
                Raised::Yes => changed = true,
                Raised::DoesNotFit => {
                    let mut ranks = [0; REGISTERS];
                    sparse::merge_into(&body, &mut ranks)?;
                    let mut bytes = self.with_ranks(&ranks);
                    observe_dense(&mut bytes, [seen].into_iter().chain(observations));
                    return Ok(Some(bytes));
                }
            }
        }
        Ok(changed.then(|| [&self.bytes[..HEADER_BYTES], &body].concat()))
    }
}

/// Returns whether any register of the dense sketch in `bytes` changed.
pub fn observe_dense(bytes: &mut [u8], observations: impl Iterator<Item = Observation>) -> bool {
    observations.filter(|seen| dense::raise(&mut bytes[HEADER_BYTES..], *seen)).count() > 0
}

pub fn cache_estimate(bytes: &mut [u8], estimate: i64) {
    bytes[ESTIMATE_AT..HEADER_BYTES].copy_from_slice(&estimate.to_le_bytes());
}

pub fn invalidate_estimate(bytes: &mut [u8]) {
    bytes[HEADER_BYTES - 1] |= 0x80;
}

#[cfg(test)]
mod tests {
    use super::*;

    fn observed(bytes: &[u8], seen: &[Observation], max_bytes: usize) -> Result<Vec<u8>> {
        let changed = Sketch::parse(bytes)?.observe_sparse(seen.iter().copied(), max_bytes)?;
        Ok(changed.unwrap_or_else(|| bytes.to_vec()))
    }

    #[test]
    fn a_sketch_is_sparse_up_to_its_limits() {
        let encoding = |rank, max_bytes| {
            let bytes = observed(&Sketch::empty(), &[Observation { index: 0, rank }], max_bytes);
            Sketch::parse(&bytes.unwrap()).unwrap().encoding
        };
        assert_eq!(encoding(32, HEADER_BYTES + 3), Encoding::Sparse);
        assert_eq!(encoding(32, HEADER_BYTES + 2), Encoding::Dense);
        assert_eq!(encoding(33, usize::MAX), Encoding::Dense);
    }

    #[test]
    fn both_encodings_agree_with_an_array() {
        for seed in 0..50 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let crowded = |_| Observation {
                index: rng.usize(..40) + 90 * rng.usize(..3),
                rank: rng.u8(1..4),
            };
            let seen: Vec<_> = (0..200).map(crowded).collect();
            let mut expected = [0; REGISTERS];
            seen.iter().for_each(|it| expected[it.index] = expected[it.index].max(it.rank));
            let bytes = observed(&Sketch::empty(), &seen, rng.usize(..200)).unwrap();
            assert!(Sketch::parse(&bytes).unwrap().ranks() == Ok(expected), "seed {seed}");
        }
    }

    #[test]
    fn runs_must_cover_the_registers_exactly() {
        for body in [&b""[..], b"\x7f", b"\x7f\xfe", b"\x7f\xff\x80", b"\x7f\xfe\x81"] {
            let bytes = [&Sketch::empty()[..HEADER_BYTES], body].concat();
            assert_eq!(Sketch::parse(&bytes).unwrap().estimate(), Err(HllError::Corrupt));
            let last = Observation { index: REGISTERS - 1, rank: 33 };
            assert_eq!(observed(&bytes, &[last], usize::MAX), Err(HllError::Corrupt));
        }
    }
}
