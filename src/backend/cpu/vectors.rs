//! The state of the CPU back end: the vectors of every level.

use std::sync::Arc;

use super::patch::PatchVectors;
use crate::backend::Levels;
use crate::error::Result;
use crate::grid::Vector;
use crate::linalg::Real;
use crate::operator::SparseMatrix;
use crate::options::{Options, Smoother};

/// The CPU back end, with the cycle in precision `T`. Large vectors take no memory until they are
/// touched.
pub(crate) struct Cpu<T> {
    pub levels: Arc<Levels>,
    pub inner: Vec<Inner<T>>,
    pub outer: Vec<Outer>,
    /// The search direction on the finest level.
    pub p: Vector<T>,
    /// Its entries for the terminals, unless they are held at zero.
    pub(super) terminal_p: Vec<T>,
    /// Gauss-Seidel sweeps over the patch in a smoothing step.
    pub(super) patch_sweeps: usize,
    /// Whether the smoothing after a coarse correction is the transpose of that before it.
    pub(super) is_symmetric: bool,
    /// The time spent in the patch sweeps so far.
    pub patch_seconds: f64,
}

/// The cycle's vectors on one level.
pub(crate) struct Inner<T> {
    pub x: Vector<T>,
    pub b: Vector<T>,
    pub compact: PatchVectors<T>,
    /// Whether the compact `x` and `b` are up to date with the whole vectors.
    pub gathered: bool,
    pub(super) sweep: StencilSweep<T>,
}

/// The outer iteration's vectors on one level.
pub(crate) struct Outer {
    pub u: Vector<f64>,
    pub f: Vector<f64>,
    pub compact: PatchVectors<f64>,
}

/// The smoother of the stencil nodes, with the storage that it needs.
pub(super) enum StencilSweep<T> {
    RedBlack,
    Jacobi { weight: f64, previous: Vector<T> },
    Lexicographic(Box<SparseMatrix>),
}

impl<T: Real> Cpu<T> {
    pub fn new(levels: Arc<Levels>, options: &Options) -> Result<Self> {
        let (mut inner, mut outer) = (Vec::new(), Vec::new());
        for operator in &levels.operators {
            let (len, patch) = (operator.layout.len(), &operator.patch);
            let sweep = match options.smoother {
                Smoother::RedBlack => StencilSweep::RedBlack,
                Smoother::Jacobi => StencilSweep::Jacobi {
                    weight: operator.jacobi_weight(),
                    previous: Vector::zeros(len)?,
                },
                Smoother::Lexicographic => {
                    // A zero diagonal makes the sweep leave a shared DoF to the patch's own sweeps.
                    let mut assembled = operator.assemble();
                    for &row in &assembled.classes {
                        if let Some(diagonal) = assembled.matrix.get_mut(row, row) {
                            *diagonal = 0.0;
                        }
                    }
                    StencilSweep::Lexicographic(Box::new(assembled))
                }
            };
            let (x, b) = (Vector::zeros(len)?, Vector::zeros(len)?);
            inner.push(Inner { x, b, compact: PatchVectors::new(patch), gathered: false, sweep });
            let (u, f) = (Vector::zeros(len)?, Vector::zeros(len)?);
            outer.push(Outer { u, f, compact: PatchVectors::new(patch) });
        }
        // A lexicographic sweep goes through the patch rows too, which counts as their first sweep.
        let patch_sweeps = options.eta + usize::from(options.smoother != Smoother::Lexicographic);
        let p = Vector::zeros(levels.operators[0].layout.len())?;
        Ok(Self {
            levels,
            inner,
            outer,
            p,
            terminal_p: Vec::new(),
            patch_sweeps,
            is_symmetric: false,
            patch_seconds: 0.0,
        })
    }

    /// A back end whose V- and W-cycles are symmetric matrices if they smooth as often after the
    /// correction as before, so that they can precondition another program's conjugate gradients.
    pub fn symmetric(levels: Arc<Levels>, options: &Options) -> Result<Self> {
        Ok(Self { is_symmetric: true, ..Self::new(levels, options)? })
    }
}
