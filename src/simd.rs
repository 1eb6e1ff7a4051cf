//! Vector instructions, chosen when the program runs.
//!
//! Rust never fuses a multiplication with an addition, so every instruction set gives the same
//! bits.

/// Runs `work` compiled for the widest vector instructions that this processor has.
///
/// Only inlined code benefits: mark the closure, and what it calls, `#[inline(always)]`.
#[multiversion::multiversion(targets(
    "x86_64+avx2+fma+avx512f+avx512vl+avx512dq+avx512bw",
    "x86_64+avx2+fma"
))]
pub(crate) fn vectorised<R, F: FnOnce() -> R>(work: F) -> R {
    work()
}

/// Asks for the memory at `address` to be brought into the second-level cache. Any address will do.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has the instruction, and it never faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}
