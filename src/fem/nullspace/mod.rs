//! The constant on each connected component, which the matrix may barely see or not at all.
//!
//! Testing the equations with `v = 1` on a component gives `e · u = Σ b`, where `e = A 1`. So the
//! weighted mean of `u` there, its *offset* `Σ b / Σ e`, is known before the solve, which finds only
//! the rest: `A w = b - offset e`. Then rounding cannot decide a weakly constrained constant, an
//! offset in the data costs no digits, and a component where nothing flows costs no iterations.
//!
//! On a *singular* component `A 1 = 0`. There `e_i` is taken to be `∫ φ_i` and the offset to be
//! zero, so the same steps project the load onto the range of `A` and give `u` zero mean.
//! `constraints` finds `e`, and `compatibility` checks that the projection is a small one.

pub(super) mod compatibility;
mod constraints;

pub(super) use constraints::ModeWeights;
pub(crate) use constraints::NullSpace;
