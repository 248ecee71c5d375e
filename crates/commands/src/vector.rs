//! Runs a loop with the widest instructions that the CPU turns out to have.

#![allow(unsafe_code)]

/// The compiler makes a copy of `work` for each set of instructions. That reaches only what is inlined
/// into it, so the closure and the functions that it calls need `#[inline(always)]`. Loops go by index,
/// because `zip` is not inlined in every build.
#[inline(always)]
pub fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::is_x86_feature_detected as has;

        #[target_feature(enable = "avx512bw,avx512vbmi,avx512vl,avx512vpopcntdq,popcnt")]
        fn with_avx512<R>(work: impl FnOnce() -> R) -> R {
            work()
        }

        #[target_feature(enable = "avx2,popcnt")]
        fn with_avx2<R>(work: impl FnOnce() -> R) -> R {
            work()
        }

        if has!("avx2") && has!("popcnt") {
            let has_avx512 = has!("avx512bw")
                && has!("avx512vbmi")
                && has!("avx512vl")
                && has!("avx512vpopcntdq");
            // SAFETY: the CPU has each feature that the function is compiled for.
            return unsafe { if has_avx512 { with_avx512(work) } else { with_avx2(work) } };
        }
    }
    work()
}
