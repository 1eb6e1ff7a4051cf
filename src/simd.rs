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
