//! Sizing a structure of many parts in constant time.

/// Enough parts that a half-filled one at the end matters little.
const SAMPLES: usize = 16;

/// The sum of `sizes`, extrapolated from the first few.
pub(crate) fn extrapolate(sizes: impl ExactSizeIterator<Item = usize>) -> usize {
    let count = sizes.len();
    sizes.take(SAMPLES).sum::<usize>() * count / count.clamp(1, SAMPLES)
}
