//! The dense encoding: six bits a register, least significant first, so four in three bytes.

use super::register::{Observation, REGISTERS, Ranks};
use crate::vector::vectorized;

const GROUPS: usize = REGISTERS / 4;
pub const BYTES: usize = GROUPS * 3;

/// Raises each of `ranks` to at least the rank of that register in the body.
pub fn merge_into(body: &[u8], ranks: &mut Ranks) {
    vectorized(
        #[inline(always)]
        || raise_all(body, ranks),
    );
}

#[inline(always)]
fn raise_all(body: &[u8], ranks: &mut Ranks) {
    let (fours, groups) = (&mut ranks.as_chunks_mut().0[..GROUPS], &body.as_chunks().0[..GROUPS]);
    for at in 0..GROUPS {
        let ([a, b, c, d], [e, f, g, h]) = (&mut fours[at], unpack(groups[at]));
        (*a, *b, *c, *d) = (e.max(*a), f.max(*b), g.max(*c), h.max(*d));
    }
}

pub fn encode(ranks: &Ranks, body: &mut [u8]) {
    vectorized(
        #[inline(always)]
        || pack_all(ranks, body),
    );
}

#[inline(always)]
fn pack_all(ranks: &Ranks, body: &mut [u8]) {
    let (fours, groups) = (&ranks.as_chunks().0[..GROUPS], &mut body.as_chunks_mut().0[..GROUPS]);
    for at in 0..GROUPS {
        groups[at] = pack(fours[at]);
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

#[inline(always)]
fn unpack([a, b, c]: [u8; 3]) -> [u8; 4] {
    [a & 0x3f, (a >> 6 | b << 2) & 0x3f, (b >> 4 | c << 4) & 0x3f, c >> 2]
}

#[inline(always)]
fn pack([a, b, c, d]: [u8; 4]) -> [u8; 3] {
    [a | b << 6, b >> 2 | c << 4, c >> 4 | d << 2]
}
