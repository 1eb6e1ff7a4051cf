//! Looking at the method itself: its convergence factor, and its matrix.

use sprs::CsMat;

use super::state::{Solver, Subject};
use crate::error::{Error, Result};
use crate::fem::Load;
use crate::grid::Vector;
use crate::memory;
use crate::operator::SparseMatrix;
use crate::parallel::on_pool;
use crate::warning::Warning;

/// How fast one cycle reduces the residual, measured as in the paper.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "files", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Factor {
    /// The mean of the last ten ratios.
    pub factor: f64,
    /// For each cycle, the maximum norm of the residual after it over that before it.
    pub ratios: Vec<f64>,
    /// `cpu` or `gpu`.
    pub backend: String,
    /// The name of the GPU adapter, if one was used.
    pub adapter: Option<String>,
    /// The number of cells along each axis.
    pub cells: Vec<usize>,
    /// The number of unknowns.
    pub unknowns: usize,
    /// Things that the user should know.
    pub warnings: Vec<String>,
}

/// The linear system `matrix u = rhs`, in the problem's own units.
///
/// Nodes with a strong Dirichlet value are not among the unknowns; their terms are in `rhs`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct System {
    /// Symmetric, in compressed rows. It is positive definite unless some connected part of the domain
    /// has no Dirichlet or Robin boundary and no reaction.
    pub matrix: CsMat<f64>,
    /// The load vector.
    pub rhs: Vec<f64>,
    /// The index of each unknown's node along x, y and z. They are sorted with x fastest. A node
    /// occurs once for each separate piece of the domain around it, such as each side of a thin wall.
    pub nodes: Vec<[usize; 3]>,
}

impl Solver {
    /// Measures the convergence factor of the cycle: with zero data and a start from ones, the mean
    /// ratio of cycles 21 to 30, or 41 to 50 in 1D. On the CPU the cycle is in double precision.
    /// The next solve starts from zero.
    pub fn factor(&mut self) -> Result<Factor> {
        self.on_all(Self::measure_factor)
    }

    fn measure_factor(&mut self) -> Result<Factor> {
        if self.discretisation.null_space.any_singular {
            return Err(Error::Invalid(
                "the convergence factor needs a Dirichlet or Robin boundary or a reaction in every part of the domain: \
                 where u floats, the start from ones is already a solution"
                    .into(),
            ));
        }
        self.take_back_answer()?;
        (self.cache.load, self.start.is_warm) = (None, false);
        let grid = self.discretisation.space.grid;
        let count = if grid.dim() == 1 { 50 } else { 30 };
        let ratios = self.system.cycle_ratios(count)?;
        let (cycles, last) = (ratios.len(), &ratios[ratios.len().saturating_sub(10)..]);
        let warning = (cycles < count).then_some(Warning::ResidualOutOfRange { cycles });
        self.warnings.insert(Subject::LastSolve, Vec::from_iter(warning));
        let (backend, adapter) = self.system.backend_and_adapter();
        let factor = last.iter().fold(0.0, |sum, ratio| sum + ratio / last.len() as f64);
        Ok(Factor {
            factor,
            ratios,
            backend,
            adapter,
            cells: grid.cells().to_vec(),
            unknowns: self.discretisation.unknowns,
            warnings: self.warning_texts(|_| true)?,
        })
    }

    /// Assembles the system that the solver never stores, for other programs.
    ///
    /// # Errors
    /// [`Error::Invalid`] on several ranks, and [`Error::TooLarge`] if it does not fit in memory.
    pub fn system(&self) -> Result<System> {
        self.require_one_rank()?;
        let (discretisation, operator) = (&*self.discretisation, &self.discretisation.operator);
        let (unit, mut load) =
            (discretisation.forms.units.flux(), Vector::zeros(operator.layout.len())?);
        on_pool(self.pool.as_deref(), || Load::new(discretisation, &self.data, &mut load, false))?;
        memory::check(
            "the assembled matrix",
            operator.unknowns() as f64 * (16.0 * 3f64.powi(operator.lattice.dim as i32) + 44.0),
        )?;
        let SparseMatrix { mut matrix, addresses, .. } = operator.assemble();
        matrix.scale(unit);
        // The first copy of a shared DoF stands for all.
        for members in operator.shared.classes().map(|members| &operator.shared.members[members]) {
            let address = |&member| operator.layout.address_of(member) as usize;
            load[address(&members[0])] = members.iter().map(|member| load[address(member)]).sum();
        }
        let rhs = addresses.iter().map(|&address| unit * load[address as usize]).collect();
        Ok(System { matrix, rhs, nodes: self.nodes() })
    }
}
