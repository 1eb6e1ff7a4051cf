//! Choosing a back end, and going on elsewhere when it fails.

use std::sync::Arc;

use crate::backend::{Change, Cpu, Gpu, Levels, Opening, Operations, Profile, Timed};
use crate::error::{Error, Result};
use crate::grid::Vector;
use crate::krylov::{Iteration, Outcome};
use crate::multigrid::cycle_ratios;
use crate::options::{Backend, Options};
use crate::report::{GpuTraffic, Stop};

/// A cycle in single precision rounds a conductor's level twice, in its answer and in its residual.
/// The error grows like `contrast ε² √n`, and was seen to outgrow the correction from 1e14 at 300².
const MOST_SINGLE_CONTRAST: f64 = 2e10;

/// The machines that a solver runs on.
pub(crate) struct Engine {
    pub cpu: Cpu<f32>,
    pub gpu: Option<Gpu>,
    /// Whether a failure of the GPU hands the solve to the CPU.
    forgiving: bool,
    /// Whether any rank has a GPU.
    has_any_gpu: bool,
    /// Whether the CPU's cycle must be in double precision.
    double: bool,
    /// Whether the last solve ended on the GPU.
    pub on_gpu: bool,
    pub profile: Profile,
    pub warnings: Vec<String>,
}

impl Engine {
    pub fn new(
        levels: Levels,
        contrast: f64,
        options: &Options,
        opening: &mut Opening,
    ) -> Result<Self> {
        let (levels, forgiving) = (Arc::new(levels), options.backend == Backend::Auto);
        let cpu = Cpu::new(Arc::clone(&levels), options)?;
        let mut engine = Self {
            cpu,
            gpu: None,
            forgiving,
            has_any_gpu: false,
            double: contrast > MOST_SINGLE_CONTRAST,
            on_gpu: false,
            profile: Profile::new(),
            warnings: Vec::new(),
        };
        opening.consider(levels.operators[0].unknowns())?;
        // A device that `auto` chose by itself is of no use to a cycle in double precision, nor is any
        // to a rank with nothing to do.
        let is_useless = engine.double && !opening.is_asked_for()
            || levels.operators[0].unknowns() == 0 && !options.ranks.is_alone();
        let context = opening.finish().map(|context| context.filter(|_| !is_useless));
        match context.and_then(|found| found.map(|at| Gpu::new(at, &levels, options)).transpose()) {
            Ok(gpu) => engine.gpu = gpu,
            Err(fault) => engine.give_up_gpu(fault)?,
        }
        engine.has_any_gpu = options.ranks.any(engine.gpu.is_some())?;
        // One rank cannot start a solve again by itself.
        engine.forgiving &= options.ranks.is_alone();
        Ok(engine)
    }

    fn give_up_gpu(&mut self, fault: Error) -> Result<()> {
        if !self.forgiving || matches!(fault, Error::Cancelled) {
            return Err(fault);
        }
        (self.gpu, self.has_any_gpu) = (None, false);
        self.warnings.push(format!("{fault}; the solve went on on the CPU"));
        Ok(())
    }

    /// Runs `work` on the GPU. `None` means that it is for the CPU to do.
    fn try_gpu<R>(
        &mut self,
        warm: bool,
        work: impl FnOnce(&mut dyn Operations) -> Result<R>,
    ) -> Result<Option<R>> {
        self.on_gpu = false;
        let Some(gpu) = &mut self.gpu else { return Ok(None) };
        match gpu.run(&mut self.cpu, warm, |backend| {
            work(&mut Timed { backend, profile: &mut self.profile })
        }) {
            Ok(result) => {
                self.on_gpu = true;
                Ok(Some(result))
            }
            Err(fault) => self.give_up_gpu(fault).map(|()| None),
        }
    }

    /// The finest `u`, between solves.
    pub fn solution_mut(&mut self) -> &mut Vector<f64> {
        &mut self.cpu.outer[0].u
    }

    /// The finest `f`, between solves.
    pub fn load_mut(&mut self) -> &mut Vector<f64> {
        &mut self.cpu.outer[0].f
    }

    /// Solves for the finest `u`: from what it holds if `warm`. With a load of zero, `u` is zero
    /// and only its residual is formed, so that a dead device still shows. Also returns any warning
    /// for this solve alone.
    pub fn solve(
        &mut self,
        iteration: &mut Iteration,
        warm: bool,
        is_zero_load: bool,
    ) -> Result<(Outcome, Option<String>)> {
        self.profile.clear();
        self.cpu.patch_seconds = 0.0;
        if is_zero_load {
            self.solution_mut().fill(0.0);
        }
        let options = iteration.options;
        let mut run = |backend: &mut dyn Operations, warm| match is_zero_load {
            true => iteration.confirm_zero(backend),
            false => iteration.run(backend, warm),
        };
        // What a failing device has left in `u` is not to be trusted.
        let trusted = warm && !self.has_any_gpu;
        let first = match self.try_gpu(warm || is_zero_load, |backend| run(backend, warm))? {
            // A rank with no device keeps in step with those that have one.
            None if self.has_any_gpu => {
                Some(self.on_cpu(self.double, options, |backend| run(backend, warm))?)
            }
            first => first,
        };
        let warning = match first {
            Some(outcome) if self.double && outcome.stop == Stop::Stalled => Some(
                "the contrast in the diffusion is too high for the GPU's single precision; the solve was repeated in double precision on the CPU".into(),
            ),
            Some(outcome) => return Ok((outcome, None)),
            None => None,
        };
        Ok((self.on_cpu(self.double, options, |backend| run(backend, trusted))?, warning))
    }

    /// Runs `work` on the CPU, with the cycle in `double` precision or in single.
    fn on_cpu<R>(
        &mut self,
        double: bool,
        options: &Options,
        work: impl FnOnce(&mut dyn Operations) -> Result<R>,
    ) -> Result<R> {
        self.on_gpu = false;
        if !double {
            return work(&mut Timed { backend: &mut self.cpu, profile: &mut self.profile });
        }
        let mut double = Cpu::<f64>::new(Arc::clone(&self.cpu.levels), options)?;
        std::mem::swap(&mut double.outer, &mut self.cpu.outer);
        let result = work(&mut Timed { backend: &mut double, profile: &mut self.profile });
        std::mem::swap(&mut double.outer, &mut self.cpu.outer);
        result
    }

    /// The ratios of `count` cycles with no load, from a start of ones. On the CPU the cycle is in
    /// double precision, as the paper's is.
    pub fn cycle_ratios(&mut self, options: &Options, count: usize) -> Result<Vec<f64>> {
        self.load_mut().fill(0.0);
        self.start_from_ones()?;
        if let Some(ratios) = self.try_gpu(true, |backend| cycle_ratios(backend, options, count))? {
            return Ok(ratios);
        }
        self.start_from_ones()?;
        self.on_cpu(true, options, |backend| cycle_ratios(backend, options, count))
    }

    fn start_from_ones(&mut self) -> Result<()> {
        fill_with_ones(self.solution_mut());
        self.cpu.levels.operators[0].equalise(&mut self.cpu.outer[0].u)
    }

    /// `u · (f - A u)` for the finest `u` of the last solve.
    pub fn residual_product(&mut self) -> Result<f64> {
        self.cpu.update(0, Change::None, 1.0)?;
        self.cpu.solution_times_residual()
    }

    /// The work and traffic of the last run, if it ended on the GPU.
    pub fn traffic(&self) -> Option<GpuTraffic> {
        self.gpu.as_ref().filter(|_| self.on_gpu).map(Gpu::traffic)
    }

    /// The name of the back end that the last run ended on, and that of its adapter.
    pub fn names(&self) -> (String, Option<String>) {
        match self.gpu.as_ref().filter(|_| self.on_gpu) {
            Some(gpu) => ("gpu".into(), Some(gpu.context.adapter_name())),
            None => ("cpu".into(), None),
        }
    }
}

/// Ones, but for their last bits. Constants are exact in every row, so exact ones would leave the
/// slowest errors out of a measured factor, where other codes' rounding brings them in.
fn fill_with_ones(values: &mut [f64]) {
    for (value, i) in values.iter_mut().zip(0u32..) {
        *value = 1.0 + f64::from(i.wrapping_mul(i).wrapping_mul(0x9e37_79b9) >> 29) * f64::EPSILON;
    }
}
