//! Choosing a back end, and going on elsewhere when it fails.

use std::sync::Arc;

use crate::backend::{Backend as Operations, Change, Context, Cpu, Gpu, Levels, Profile, Timed};
use crate::error::{Error, Result};
use crate::multigrid::{Iteration, Outcome};
use crate::options::{Backend, Options, Smoother};

/// Below this many unknowns the CPU has finished before a device is open.
const LEAST_FOR_GPU: usize = 1 << 21;

/// The machines that a solver runs on.
pub(crate) struct Engine {
    pub cpu: Cpu<f32>,
    pub gpu: Option<Gpu>,
    /// Whether a failure of the GPU hands the solve to the CPU.
    forgiving: bool,
    /// Whether the last solve ended on the GPU.
    pub on_gpu: bool,
    pub profile: Profile,
    pub warnings: Vec<String>,
}

/// Why a problem cannot run on the GPU, if it cannot.
fn obstacle(dim: usize, options: &Options) -> Option<&'static str> {
    if dim == 1 {
        Some("1D is CPU only; use the cpu or the auto back end")
    } else if options.smoother == Smoother::Lexicographic {
        Some(
            "the lexicographic smoother is CPU only, since its updates cannot run in parallel; use red-black or jacobi on the GPU",
        )
    } else {
        None
    }
}

impl Engine {
    /// Opens the device if the options insist on one, so that its absence shows before the set-up.
    pub fn required_device(
        dim: usize,
        options: &Options,
        given: Option<Context>,
    ) -> Result<Option<Context>> {
        match (options.backend, obstacle(dim, options)) {
            (Backend::Gpu, Some(obstacle)) => Err(Error::Invalid(obstacle.into())),
            (Backend::Gpu, None) => {
                given.map_or_else(|| Context::open(options.adapter.as_deref()), Ok).map(Some)
            }
            (Backend::Auto, None) => Ok(given),
            _ => Ok(None),
        }
    }

    pub fn new(levels: Levels, options: &Options, context: Option<Context>) -> Result<Self> {
        let (levels, forgiving) = (Arc::new(levels), options.backend == Backend::Auto);
        let cpu = Cpu::new(Arc::clone(&levels), options)?;
        let mut engine = Self {
            cpu,
            gpu: None,
            forgiving,
            on_gpu: false,
            profile: Profile::new(),
            warnings: Vec::new(),
        };
        let finest = &levels.operators[0];
        let worthwhile = || {
            let wanted = || {
                options.adapter.is_some()
                    || (finest.unknowns() >= LEAST_FOR_GPU && Context::has_hardware())
            };
            forgiving && obstacle(finest.lattice.dim, options).is_none() && wanted()
        };
        let context = context
            .map(Ok)
            .or_else(|| worthwhile().then(|| Context::open(options.adapter.as_deref())));
        if let Some(context) = context {
            match context.and_then(|context| Gpu::new(context, &levels, options)) {
                Ok(gpu) => engine.gpu = Some(gpu),
                Err(fault) => engine.give_up_gpu(fault)?,
            }
        }
        Ok(engine)
    }

    fn give_up_gpu(&mut self, fault: Error) -> Result<()> {
        if !self.forgiving || matches!(fault, Error::Cancelled) {
            return Err(fault);
        }
        self.gpu = None;
        self.warnings.push(format!("{fault}; the solve went on on the CPU"));
        Ok(())
    }

    /// Runs `work` on the GPU. `None` means that it is for the CPU to do.
    pub fn try_gpu<R>(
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

    /// Runs `work` on the CPU with the cycle in double precision, on the same `u` and `f`.
    pub fn in_double<R>(
        &mut self,
        options: &Options,
        work: impl FnOnce(&mut dyn Operations) -> Result<R>,
    ) -> Result<R> {
        let mut double = Cpu::<f64>::new(Arc::clone(&self.cpu.levels), options)?;
        self.on_gpu = false;
        std::mem::swap(&mut double.outer, &mut self.cpu.outer);
        let result = work(&mut Timed { backend: &mut double, profile: &mut self.profile });
        std::mem::swap(&mut double.outer, &mut self.cpu.outer);
        result
    }

    /// Solves for the finest `u`. The warning is for this solve alone.
    pub fn solve(
        &mut self,
        iteration: &mut Iteration,
        warm: bool,
    ) -> Result<(Outcome, Option<String>)> {
        self.profile.clear();
        self.cpu.patch_seconds = 0.0;
        // What a failing device has left in `u` is not to be trusted.
        let trusted = warm && self.gpu.is_none();
        let outcome = match self.try_gpu(warm, |backend| iteration.run(backend, warm))? {
            Some(outcome) => outcome,
            None => iteration
                .run(&mut Timed { backend: &mut self.cpu, profile: &mut self.profile }, trusted)?,
        };
        if outcome != Outcome::Stalled {
            return Ok((outcome, None));
        }
        let warning = format!(
            "the single-precision cycle stalled after {} iterations; the solve went on in double precision on the CPU",
            iteration.iterations()
        );
        Ok((self.in_double(iteration.options, |backend| iteration.resume(backend))?, Some(warning)))
    }

    /// Solves with no load, where `u` is zero. A device must still answer to get the credit.
    pub fn solve_trivially(&mut self) -> Result<()> {
        self.cpu.outer[0].u.fill(0.0);
        self.try_gpu(true, |backend| backend.update(0, Change::None, 1.0)).map(drop)
    }

    /// The name of the back end that the last run ended on, and that of its adapter.
    pub fn names(&self) -> (String, Option<String>) {
        match self.gpu.as_ref().filter(|_| self.on_gpu) {
            Some(gpu) => ("gpu".into(), Some(gpu.context.adapter_name())),
            None => ("cpu".into(), None),
        }
    }
}
