//! The levels, the back end that holds their vectors, and the solve.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use super::matrix::{Conditioning, SystemMatrix};
use crate::backend::{Change, Context, Cpu, Gpu, Opening, Operations, Profile, Residence, Timed};
use crate::error::{Error, Result};
use crate::grid::Vector;
use crate::krylov::{BalanceOf, Criterion, Iteration, Outcome, StoppingRule, Watcher};
use crate::memory;
use crate::multigrid::{build_levels, cycle_ratios};
use crate::operator::Operator;
use crate::options::{Backend, Options};
use crate::report::{GpuTraffic, Stop};
use crate::warning::Warning;

/// A matrix with its multigrid levels, and the vectors `u` and `f`.
pub(crate) struct LinearSystem {
    pub(super) options: Options,
    pub conditioning: Conditioning,
    /// It holds `u` and `f` between solves, and the small levels in a solve on the GPU.
    pub cpu: Cpu<f32>,
    pub gpu: Option<Gpu>,
    /// Whether any rank has a GPU.
    has_any_gpu: bool,
    /// Whether the last solve ended on the GPU.
    on_gpu: bool,
    /// Why the GPU was given up, if it was.
    pub gpu_fault: Option<Warning>,
    /// The times of the last solve.
    pub profile: Profile,
    /// The part of [`LinearSystem::new`] that was spent on the back end.
    pub backend_seconds: f64,
    /// Made on first use by `algebra`: a symmetric cycle, and the address of each unknown.
    pub(super) symmetric: Option<Cpu<f64>>,
    pub(super) addresses: OnceLock<Vec<u32>>,
}

/// What a solve must know about `f`, whose entries are in [`LinearSystem::load_mut`] or on the GPU.
pub(crate) struct RightHandSide<'a> {
    pub residence: Residence,
    /// The 2-norm that residuals are relative to.
    pub norm: f64,
    pub is_zero: bool,
    pub balance: BalanceOf<'a>,
    /// The first guess and the load of each terminal. With none, the terminals are held at zero.
    /// Their values follow those of the patch in each call of `balance`.
    pub terminals: [&'a [f64]; 2],
}

/// Something to be done with a back end, perhaps again with another.
type Job<'a, R> = &'a mut dyn FnMut(&mut dyn Operations) -> Result<R>;

impl LinearSystem {
    /// Coarsens `matrix`, and puts the levels on the CPU and on any device of `opening`.
    pub fn new(matrix: SystemMatrix, options: &Options, opening: &mut Opening) -> Result<Self> {
        let SystemMatrix { operator, assembly, conditioning } = matrix;
        let threshold = conditioning.singular_threshold;
        let levels = Arc::new(build_levels(Arc::clone(&operator), assembly, threshold, options)?);
        let start = Instant::now();
        if operator.lattice.dim == 3 || operator.scheme.is_image() {
            // The coarsening's scratch space would otherwise add to the peak of the solve.
            memory::release();
        }
        let mut system = Self {
            options: options.clone(),
            conditioning,
            cpu: Cpu::new(Arc::clone(&levels), options)?,
            gpu: None,
            has_any_gpu: false,
            on_gpu: false,
            gpu_fault: None,
            profile: Profile::new(),
            backend_seconds: 0.0,
            symmetric: None,
            addresses: OnceLock::new(),
        };
        opening.consider(operator.unknowns())?;
        // A device that `auto` chose by itself is of no use to a cycle in double precision, nor is
        // any device to a rank with no unknowns.
        let is_useless = conditioning.needs_double(&operator.lattice) && !opening.is_asked_for
            || operator.unknowns() == 0 && !options.ranks.is_alone();
        let context = opening.finish().map(|context| context.filter(|_| !is_useless));
        match context.and_then(|found| found.map(|at| Gpu::new(at, &levels, options)).transpose()) {
            Ok(gpu) => system.gpu = gpu,
            Err(fault) if options.backend == Backend::Auto => system.give_up_gpu(&fault),
            Err(fault) => return Err(fault),
        }
        system.has_any_gpu = options.ranks.any(system.gpu.is_some())?;
        system.backend_seconds = start.elapsed().as_secs_f64();
        Ok(system)
    }

    /// The matrix.
    pub fn operator(&self) -> &Arc<Operator> {
        &self.cpu.levels.operators[0]
    }

    /// `u`, between solves.
    pub fn solution_mut(&mut self) -> &mut Vector<f64> {
        &mut self.cpu.outer[0].u
    }

    /// `f`, between solves.
    pub fn load_mut(&mut self) -> &mut Vector<f64> {
        &mut self.cpu.outer[0].f
    }

    /// Solves for `u`, which is left where the load is. If `warm`, it starts from what `u` holds.
    ///
    /// A load on the host is solved on the CPU if the GPU cannot cope and the options allow that.
    pub fn solve(
        &mut self,
        RightHandSide { residence, norm, is_zero, balance, terminals }: RightHandSide,
        warm: bool,
        criterion: Criterion,
        progress: Watcher,
    ) -> Result<Outcome> {
        self.profile.clear();
        self.cpu.patch_seconds = 0.0;
        self.cpu.set_terminals(terminals[0], terminals[1]);
        if is_zero {
            self.solution_mut().fill(0.0);
        }
        let (options, operator) = (self.options.clone(), &Arc::clone(self.operator()));
        let Conditioning { contrast, floor_factor, .. } = self.conditioning;
        let thin = operator.thin_layers.as_ref().map_or(1.0, |thin| thin.floor_factor());
        let floor_factors = [floor_factor / contrast, floor_factor * thin];
        let rule = StoppingRule {
            criterion,
            balance,
            load_norm: norm,
            operator,
            floor_factors,
            has_reached_floor: false,
        };
        let mut iteration = Iteration::new(&options, rule, progress);
        let mut run = |backend: &mut dyn Operations, warm| match is_zero {
            true => iteration.confirm_zero(backend),
            false => iteration.run(backend, warm),
        };

        let double = self.conditioning.needs_double(&operator.lattice);
        // What a failing device has left in `u` is not to be trusted.
        let is_trusted = warm && !self.has_any_gpu;
        let first = match self.try_gpu(residence, warm || is_zero, &mut |on| run(on, warm))? {
            // A rank with no device keeps in step with those that have one.
            None if self.has_any_gpu => {
                Some(self.on_cpu(double, terminals, &mut |on| run(on, warm))?)
            }
            first => first,
        };
        let may_repeat = double && residence == Residence::Host;
        let repeated = match first {
            Some(outcome) if may_repeat && outcome.stop == Stop::Stalled => {
                Some(Warning::ContrastTooHighForGpu)
            }
            Some(outcome) => return Ok(outcome),
            None => None,
        };
        let mut outcome = self.on_cpu(double, terminals, &mut |on| run(on, is_trusted))?;
        outcome.warnings.splice(..0, repeated);
        Ok(outcome)
    }

    /// Runs `job` on the GPU. `None` means that it is for the CPU to do.
    fn try_gpu<R>(&mut self, residence: Residence, warm: bool, job: Job<R>) -> Result<Option<R>> {
        self.on_gpu = false;
        let Some(gpu) = &mut self.gpu else { return Ok(None) };
        // One rank among several cannot start a solve again by itself.
        let may_fall_back = self.options.backend == Backend::Auto
            && self.options.ranks.is_alone()
            && residence == Residence::Host;
        let timed =
            |backend: &mut dyn Operations| job(&mut Timed { backend, profile: &mut self.profile });
        match gpu.run(&mut self.cpu, residence, warm, timed) {
            Ok(result) => {
                self.on_gpu = true;
                Ok(Some(result))
            }
            Err(fault) if may_fall_back && !matches!(fault, Error::Cancelled) => {
                self.give_up_gpu(&fault);
                Ok(None)
            }
            Err(fault) => Err(fault),
        }
    }

    fn give_up_gpu(&mut self, fault: &Error) {
        (self.gpu, self.has_any_gpu) = (None, false);
        self.gpu_fault = Some(Warning::GpuFault(fault.to_string()));
    }

    /// Runs `job` on the CPU, with the cycle in `double` precision or in single.
    fn on_cpu<R>(&mut self, double: bool, [values, loads]: [&[f64]; 2], job: Job<R>) -> Result<R> {
        self.on_gpu = false;
        if !double {
            return job(&mut Timed { backend: &mut self.cpu, profile: &mut self.profile });
        }
        let mut double = Cpu::<f64>::new(Arc::clone(&self.cpu.levels), &self.options)?;
        std::mem::swap(&mut double.outer, &mut self.cpu.outer);
        double.set_terminals(values, loads);
        let result = job(&mut Timed { backend: &mut double, profile: &mut self.profile });
        std::mem::swap(&mut double.outer, &mut self.cpu.outer);
        result
    }

    /// The ratios of successive residuals in `count` cycles with no load, from a start of ones. On
    /// the CPU the cycle is in double precision, as the paper's is.
    pub fn cycle_ratios(&mut self, count: usize) -> Result<Vec<f64>> {
        let options = self.options.clone();
        let job: Job<_> = &mut |backend| cycle_ratios(backend, &options, count);
        self.load_mut().fill(0.0);
        self.cpu.set_terminals(&[], &[]);
        self.start_from_ones()?;
        if let Some(ratios) = self.try_gpu(Residence::Host, true, job)? {
            return Ok(ratios);
        }
        self.start_from_ones()?;
        self.on_cpu(true, [&[]; 2], job)
    }

    /// Sets `u` to ones, but for their last bits. Constants are exact in every row here, so exact
    /// ones would leave out the slowest errors, which other codes' rounding brings in.
    fn start_from_ones(&mut self) -> Result<()> {
        for (value, i) in self.solution_mut().iter_mut().zip(0u32..) {
            let noise = i.wrapping_mul(i).wrapping_mul(0x9e37_79b9) >> 29;
            *value = 1.0 + f64::from(noise) * f64::EPSILON;
        }
        self.cpu.levels.operators[0].equalise(&mut self.cpu.outer[0].u)
    }

    /// `u · (f - A u)`.
    pub fn solution_times_residual(&mut self) -> Result<f64> {
        self.cpu.update(0, Change::None, 1.0)?;
        self.cpu.solution_times_residual()
    }

    /// The device, for another system to share.
    pub fn context(&self) -> Option<Context> {
        self.gpu.as_ref().map(|gpu| gpu.context.clone())
    }

    /// The GPU, if the last solve ended on it.
    pub fn used_gpu(&self) -> Option<&Gpu> {
        self.gpu.as_ref().filter(|_| self.on_gpu)
    }

    /// The work and traffic of the last solve, if it ended on the GPU.
    pub fn traffic(&self) -> Option<GpuTraffic> {
        self.used_gpu().map(Gpu::traffic)
    }

    /// The name of the back end that the last solve ended on, and that of its adapter.
    pub fn backend_and_adapter(&self) -> (String, Option<String>) {
        let adapter = self.used_gpu().map(|gpu| gpu.context.adapter_name());
        (if adapter.is_some() { "gpu" } else { "cpu" }.into(), adapter)
    }
}
