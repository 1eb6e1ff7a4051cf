//! Vector instructions, chosen when the program runs.
//!
//! Rust never fuses a multiplication with an addition, so every instruction set gives the same
//! bits.

use pulp::WithSimd;

/// Runs `work` compiled for the widest vector instructions that this processor has.
///
/// Only inlined code benefits: mark the closure, and what it calls, `#[inline(always)]`.
#[inline]
pub(crate) fn vectorised<R, F: FnOnce() -> R>(work: F) -> R {
    pulp::Arch::new().dispatch(work)
}

/// [`vectorised`] for short rows, with registers of at most 256 bits.
#[inline]
pub(crate) fn narrowly_vectorised<R, F: FnOnce() -> R>(work: F) -> R {
    on_registers(work)
}

/// Runs a kernel on the widest registers that this processor has.
#[inline]
pub(crate) fn on_widest_registers<K: WithSimd>(kernel: K) -> K::Output {
    pulp::Arch::new().dispatch(kernel)
}

/// Runs a kernel on registers of at most 256 bits. Wider ones measured no faster on most stencils,
/// and leave more lanes idle on short runs.
#[inline]
pub(crate) fn on_registers<K: WithSimd>(kernel: K) -> K::Output {
    #[cfg(target_arch = "x86_64")]
    return match pulp::x86::V3::try_new() {
        Some(simd) => pulp::Simd::vectorize(simd, kernel),
        None => kernel.with_simd(pulp::Scalar),
    };
    #[cfg(not(target_arch = "x86_64"))]
    pulp::Arch::new().dispatch(kernel)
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
