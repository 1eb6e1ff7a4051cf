//! How a problem is discretised and solved.

use crate::error::{Error, Result};
use crate::halo::Ranks;

/// The solver's settings. The defaults suit nearly every problem.
///
/// ```
/// use ghostmg::{Backend, Options, Tolerance};
///
/// let mut options = Options::default();
/// options.backend = Backend::Cpu;
/// options.tolerance = Tolerance::Relative(1e-10);
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// Where the solve runs.
    pub backend: Backend,
    /// Part of the adapter's name or graphics API in any letter case, or its number in
    /// [`devices`](crate::devices).
    pub adapter: Option<String>,
    /// On the GPU back end, who works on the rows at the boundary.
    pub patch: Patch,
    /// The number of CPU threads. `None` uses rayon's current pool.
    pub threads: Option<usize>,
    /// The outer iteration.
    pub method: Method,
    /// When to stop.
    pub tolerance: Tolerance,
    /// The number of iterations after which the solve fails. 200 by default.
    pub max_iterations: usize,
    /// The multigrid cycle.
    pub cycle: Cycle,
    /// The sweep over the stencil nodes: those with only interior cells around them.
    pub smoother: Smoother,
    /// ν1, the smoothing steps before the coarse correction. 2 by default.
    pub pre: usize,
    /// ν2, the smoothing steps after it. 1 by default.
    pub post: usize,
    /// η, the extra sweeps over the boundary patch in each smoothing step. 4 by default.
    pub eta: usize,
    /// γ, the penalty as a multiple of the least one that ensures coercivity. 2 by default.
    pub gamma: f64,
    /// α, the exponent of the snapping threshold. 1.75 by default.
    pub alpha: f64,
    /// How the Nitsche penalty is chosen.
    pub penalty: Penalty,
    /// Which nodes next to the boundary are moved onto it.
    pub snapping: Snapping,
    /// How the reaction and the source are spread over the nodes.
    pub mass: Mass,
    /// Coarsening stops at the first level with no more cells than this along any axis. `None`
    /// stops when a direct solve is cheaper than another level.
    pub coarsest: Option<usize>,
    /// On the GPU back end, coarse levels with fewer unknowns than this run on the CPU, where
    /// they cost no round trips. 65,536 by default.
    pub handover: usize,
    /// The processes that share the problem. This one alone by default.
    pub ranks: Ranks,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            backend: Backend::Auto,
            adapter: None,
            patch: Patch::Cpu,
            threads: None,
            method: Method::Cg,
            tolerance: Tolerance::Auto,
            max_iterations: 200,
            cycle: Cycle::F,
            smoother: Smoother::RedBlack,
            pre: 2,
            post: 1,
            eta: 4,
            gamma: 2.0,
            alpha: 1.75,
            penalty: Penalty::Local,
            snapping: Snapping::Distance,
            mass: Mass::Consistent,
            coarsest: None,
            handover: 1 << 16,
            ranks: Ranks::default(),
        }
    }
}

/// Far more sweeps and threads than can help; a larger number is a typing mistake.
const MAX_COUNT: usize = 1000;

impl Options {
    pub(crate) fn check(&self) -> Result<()> {
        let invalid = |message: String| Err(Error::Invalid(message));
        let threads = self.threads.unwrap_or(1);
        let counts =
            [("pre", self.pre), ("post", self.post), ("eta", self.eta), ("threads", threads)];
        if let Some((name, count)) = counts.into_iter().find(|&(_, count)| count > MAX_COUNT) {
            return invalid(format!("{name} is {count}, past the limit of {MAX_COUNT}"));
        }
        if self.pre + self.post == 0 {
            return invalid("pre and post are both 0, but a cycle needs a smoothing step".into());
        }
        for (name, count) in [("threads", self.threads), ("coarsest", self.coarsest)] {
            if count == Some(0) {
                return invalid(format!("{name} must be at least 1"));
            }
        }
        let Self { gamma, alpha, .. } = *self;
        if !(gamma > 1.0 && gamma.is_finite()) {
            return invalid(format!(
                "gamma is {gamma}, but it must be finite and above 1, or the penalty is too small for coercivity"
            ));
        }
        if !(alpha >= 1.0 && alpha.is_finite()) {
            return invalid(format!("alpha is {alpha}, but it must be finite and at least 1"));
        }
        match (self.tolerance, self.penalty) {
            (Tolerance::Relative(value), _) if !(value > 0.0 && value < 1.0) => {
                invalid(format!("the tolerance is {value}, but it must lie between 0 and 1"))
            }
            (_, Penalty::Fixed(value)) if !value.is_finite() => {
                invalid(format!("the penalty is {value}, but it must be finite"))
            }
            _ => Ok(()),
        }
    }
}

/// Where the solve runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// A GPU where one is expected to be faster, else the CPU; [`devices`](crate::devices) says
    /// where that is. If the GPU fails, the solve goes on on the CPU with a warning.
    Auto,
    /// The CPU.
    Cpu,
    /// Any adapter, software ones included.
    Gpu,
}

/// Who works on the *patch* of a level that is on a GPU: the stored rows at cut cells, at the box
/// and at nodes with several unknowns. Both ways give the same answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Patch {
    /// The CPU, with a round trip in each smoothing step.
    Cpu,
    /// Shaders, which need a copy of the rows on the device. A level still uses the CPU if it has
    /// periodic faces, an interface between ranks, floating conductors, or the direct solve for
    /// layers under a quarter of a cell thick.
    Device,
}

/// The outer iteration.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Full multigrid, then flexible conjugate gradients with one cycle an iteration.
    Cg,
    /// Full multigrid, then plain cycles.
    Cycles,
    /// One pass of full multigrid, whatever the tolerance.
    Fmg,
}

/// When the iteration stops.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Tolerance {
    /// When the estimated algebraic error is well under the discretisation error.
    Auto,
    /// When the residual's 2-norm has fallen to this fraction of the load vector's.
    Relative(f64),
}

/// The order in which a cycle visits the levels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cycle {
    /// An F-cycle and then a V-cycle on the next level.
    F,
    /// One visit to the next level.
    V,
    /// Two visits to the next level.
    W,
    /// A direct solve on the next level.
    TwoGrid,
}

/// The sweep over the stencil nodes: those with only interior cells around them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Smoother {
    /// Red-black Gauss-Seidel, each colour in parts that do not touch.
    RedBlack,
    /// Gauss-Seidel in the order of the nodes, as in the paper. One CPU thread only.
    Lexicographic,
    /// Jacobi, with the weight that smooths best: 2/3 in 1D, and 8/9 on square cells.
    Jacobi,
}

/// How the Nitsche penalty λ is chosen. It is multiplied by the diffusion.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Penalty {
    /// γ times the largest eigenvalue of each cut cell's own pencil.
    Local,
    /// Like `Local`, from the paper's closed forms wherever one applies: on square cells cut once,
    /// with 3√2 / h for every pentagon.
    ClosedForm,
    /// γ times the largest eigenvalue of the whole domain's pencil, on every cut cell.
    Global,
    /// This λ on every cut cell, in units of one over length.
    Fixed(f64),
}

/// Which inside nodes are moved onto the boundary.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Snapping {
    /// The nodes with `|ψ| / |grad ψ| < L (h/L)^α`, where `L` is the longest side of the box.
    Distance,
    /// The nodes with `|ψ| < h^α`, as in the paper. It depends on the units and the scale of ψ, and
    /// takes each level set from its values at the nodes alone.
    Raw,
}

/// How the reaction and the source are spread over the nodes. Both ways are of second order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mass {
    /// By the exact integrals, which is the more accurate. Where `reaction h²` is over about
    /// `6 diffusion`, as in a very short implicit time step, `u` undershoots ahead of a front.
    Consistent,
    /// Each node keeps its own share, so nothing undershoots in whole cells that are near square.
    Lumped,
}
