//! The dense encoding: six bits a register, least significant first, so four in three bytes.

use super::register::{Observation, REGISTERS, Ranks};

pub const BYTES: usize = REGISTERS / 4 * 3;

/// Raises each of `ranks` to at least the rank of that register in the body.
pub fn merge_into(body: &[u8], ranks: &mut Ranks) {
    #[cfg(target_arch = "x86_64")]
    if super::avx2::merge_into(body, ranks) {
        return;
    }
    for ([a, b, c, d], group) in ranks.as_chunks_mut().0.iter_mut().zip(body.as_chunks().0) {
        let [e, f, g, h] = unpack(*group);
        (*a, *b, *c, *d) = (e.max(*a), f.max(*b), g.max(*c), h.max(*d));
    }
}

pub fn encode(ranks: &Ranks, body: &mut [u8]) {
    #[cfg(target_arch = "x86_64")]
    if super::avx2::encode(ranks, body) {
        return;
    }
    for (group, four) in body.as_chunks_mut().0.iter_mut().zip(ranks.as_chunks().0) {
        *group = pack(*four);
    }
}

/// Returns whether the register was lower.
#[inline]
pub fn raise(body: &mut [u8], Observation { index, rank }: Observation) -> bool {
    let group = &mut body.as_chunks_mut().0[index / 4];
    let mut four = unpack(*group);
    let was_lower = four[index % 4] < rank;
    if was_lower {
        four[index % 4] = rank;
        *group = pack(four);
    }
    was_lower
}

#[inline]
fn unpack([a, b, c]: [u8; 3]) -> [u8; 4] {
    [a & 0x3f, (a >> 6 | b << 2) & 0x3f, (b >> 4 | c << 4) & 0x3f, c >> 2]
}

#[inline]
fn pack([a, b, c, d]: [u8; 4]) -> [u8; 3] {
    [a | b << 6, b >> 2 | c << 4, c >> 4 | d << 2]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whole_bodies_agree_with_single_registers() {
        let mut rng = fastrand::Rng::with_seed(1);
        let [ranks, others]: [Ranks; 2] = [(); 2].map(|()| std::array::from_fn(|_| rng.u8(..64)));
        let (mut body, mut expected, mut merged) = ([0; BYTES], [0; BYTES], others);
        for (index, &rank) in ranks.iter().enumerate() {
            raise(&mut expected, Observation { index, rank });
        }
        encode(&ranks, &mut body);
        assert!(body == expected);
        merge_into(&body, &mut merged);
        assert!((0..REGISTERS).all(|index| merged[index] == ranks[index].max(others[index])));
    }
}
