//! Running a loop with the best instructions that this processor has.
#![allow(unsafe_code)]

/// Runs a copy of `work` that was compiled for this processor's vector and bit-count instructions.
/// On AArch64 there is only one, since every processor has them.
///
/// Only inlined code is copied, so `work` and what it calls should be `#[inline(always)]`.
#[inline]
pub fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    macro_rules! run_if_detected {
        ($($feature:tt),+) => {
            #[cfg(target_arch = "x86_64")]
            if $(is_x86_feature_detected!($feature))&&+ {
                $(#[target_feature(enable = $feature)])+
                fn run<R>(work: impl FnOnce() -> R) -> R {
                    work()
                }
                // SAFETY: the processor has every feature that `run` was compiled for.
                return unsafe { run(work) };
            }
        };
    }
    run_if_detected!("avx512bw", "avx512vl", "avx512vbmi", "avx512vpopcntdq", "popcnt");
    run_if_detected!("avx2", "popcnt");
    run_if_detected!("sse4.2", "popcnt");
    work()
}
