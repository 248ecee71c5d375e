//! The registers: what an element does to them, and what they say of the number of elements.
//!
//! An element's hash picks a register, and the zeros at the end of the rest give it a rank. Each
//! register keeps the highest rank that it has seen.

const INDEX_BITS: u32 = 14;
pub const REGISTERS: usize = 1 << INDEX_BITS;

/// The bits of a hash that are left to make a rank of.
const RANK_BITS: usize = (u64::BITS - INDEX_BITS) as usize;

/// The rank of each register.
pub type Ranks = [u8; REGISTERS];

/// A register, and a rank that it must reach.
#[derive(Clone, Copy)]
pub struct Observation {
    pub index: usize,
    pub rank: u8,
}

impl Observation {
    pub fn of(element: &[u8]) -> Self {
        let hash = murmur64a(element);
        let zeros = (hash >> INDEX_BITS | 1 << RANK_BITS).trailing_zeros();
        Observation { index: hash as usize % REGISTERS, rank: zeros as u8 + 1 }
    }
}

fn murmur64a(bytes: &[u8]) -> u64 {
    const SEED: u64 = 0xadc8_3b19;
    let multiply = |word: u64| word.wrapping_mul(0xc6a4_a793_5bd1_e995);
    let shift = |word: u64| word ^ word >> 47;

    let (words, tail) = bytes.as_chunks();
    let mut hash = words.iter().fold(SEED ^ multiply(bytes.len() as u64), |hash, word| {
        multiply(hash ^ multiply(shift(multiply(u64::from_le_bytes(*word)))))
    });
    if !tail.is_empty() {
        hash = multiply(hash ^ tail.iter().rfold(0, |word, byte| word << 8 | u64::from(*byte)));
    }
    shift(multiply(shift(hash)))
}

/// How many registers have each rank that six bits can hold.
pub struct Histogram([usize; 64]);

impl Histogram {
    pub const EMPTY: Histogram = Histogram([0; 64]);

    pub fn of(ranks: &Ranks) -> Self {
        // Neighbours often have one rank. With a single tally each would wait for the last.
        let mut tallies = [[0_u32; 64]; 8];
        for group in ranks.as_chunks::<8>().0 {
            for at in 0..group.len() {
                tallies[at][usize::from(group[at] % 64)] += 1;
            }
        }
        Histogram(std::array::from_fn(|rank| tallies.iter().map(|it| it[rank] as usize).sum()))
    }

    #[inline]
    pub fn add(&mut self, rank: u8, registers: usize) {
        self.0[usize::from(rank)] += registers;
    }

    /// Ertl's improved estimator, which needs no correction for small or large counts.
    pub fn estimate(&self) -> i64 {
        const ALPHA: f64 = 0.5 / std::f64::consts::LN_2;
        const M: f64 = REGISTERS as f64;
        let (untouched, saturated) = (self.0[0] as f64, self.0[RANK_BITS + 1] as f64);
        let between = self.0[1..=RANK_BITS].iter();
        let sum = between.rfold(M * tau(1.0 - saturated / M), |sum, n| (sum + *n as f64) * 0.5);
        (ALPHA * M * M / (sum + M * sigma(untouched / M))).round() as i64
    }
}

fn sigma(mut x: f64) -> f64 {
    let mut weight = 0.5;
    converge(x, || {
        (x, weight) = (x * x, weight * 2.0);
        x * weight
    })
}

fn tau(mut x: f64) -> f64 {
    if x == 0.0 {
        return 0.0;
    }
    let mut weight = 1.0;
    let sum = converge(1.0 - x, || {
        (x, weight) = (x.sqrt(), weight * 0.5);
        -(1.0 - x) * (1.0 - x) * weight
    });
    sum / 3.0
}

/// Adds terms until they stop making a difference, which they also do once the sum is infinite.
fn converge(mut sum: f64, mut term: impl FnMut() -> f64) -> f64 {
    loop {
        let next = sum + term();
        if next == sum {
            return sum;
        }
        sum = next;
    }
}
