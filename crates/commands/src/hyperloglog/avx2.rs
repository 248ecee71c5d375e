//! The dense encoding, 32 registers at a time. The compiler does not find these shuffles by itself.

#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::mem::transmute;

use super::register::Ranks;

/// Does the work of `dense::merge_into` and returns true, if the CPU can.
pub fn merge_into(body: &[u8], ranks: &mut Ranks) -> bool {
    // SAFETY: it is called only if the CPU has AVX2.
    is_x86_feature_detected!("avx2").then(|| unsafe { unpack_and_raise(body, ranks) }).is_some()
}

/// Likewise for `dense::encode`.
pub fn encode(ranks: &Ranks, body: &mut [u8]) -> bool {
    // SAFETY: it is called only if the CPU has AVX2.
    is_x86_feature_detected!("avx2").then(|| unsafe { pack(ranks, body) }).is_some()
}

#[target_feature(enable = "avx2")]
fn unpack_and_raise(body: &[u8], ranks: &mut Ranks) {
    // The halves are bytes 0 to 16 and 8 to 24 of a group. This puts three in each 32-bit lane.
    let spread = vector([
        0, 1, 2, 0, 3, 4, 5, 0, 6, 7, 8, 0, 9, 10, 11, 0, //
        4, 5, 6, 0, 7, 8, 9, 0, 10, 11, 12, 0, 13, 14, 15, 0,
    ]);
    let (groups, rows) = (body.as_chunks::<24>().0, ranks.as_chunks_mut().0);
    for at in 0..rows.len() {
        // SAFETY: any 24 bytes are three integers.
        let [a, b, c] = unsafe { transmute::<[u8; 24], [i64; 3]>(groups[at]) };
        let lanes = _mm256_shuffle_epi8(_mm256_setr_epi64x(a, b, b, c), spread);
        let field = |shifted, mask| _mm256_and_si256(shifted, _mm256_set1_epi32(mask));
        let unpacked = _mm256_or_si256(
            _mm256_or_si256(field(lanes, 0x3f), field(_mm256_slli_epi32::<2>(lanes), 0x3f << 8)),
            _mm256_or_si256(
                field(_mm256_slli_epi32::<4>(lanes), 0x3f << 16),
                field(_mm256_slli_epi32::<6>(lanes), 0x3f << 24),
            ),
        );
        rows[at] = bytes(_mm256_max_epu8(unpacked, vector(rows[at])));
    }
}

#[target_feature(enable = "avx2")]
fn pack(ranks: &Ranks, body: &mut [u8]) {
    // Each half keeps the low three bytes of its lanes, and the second then moves up to the first.
    let gather = vector([
        0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13, 14, 0, 0, 0, 0, //
        0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13, 14, 0, 0, 0, 0,
    ]);
    let join = _mm256_setr_epi32(0, 1, 2, 4, 5, 6, 0, 0);
    let (groups, rows) = (body.as_chunks_mut::<24>().0, ranks.as_chunks().0);
    for at in 0..rows.len() {
        let pairs = _mm256_maddubs_epi16(vector(rows[at]), _mm256_set1_epi16(1 << 6 << 8 | 1));
        let fours = _mm256_madd_epi16(pairs, _mm256_set1_epi32(1 << 12 << 16 | 1));
        let packed = _mm256_permutevar8x32_epi32(_mm256_shuffle_epi8(fours, gather), join);
        let [group @ .., _, _, _, _, _, _, _, _] = bytes(packed);
        groups[at] = group;
    }
}

#[inline(always)]
fn vector(bytes: [u8; 32]) -> __m256i {
    // SAFETY: any 32 bytes are a value of both types.
    unsafe { transmute(bytes) }
}

#[inline(always)]
fn bytes(vector: __m256i) -> [u8; 32] {
    // SAFETY: any 32 bytes are a value of both types.
    unsafe { transmute(vector) }
}
