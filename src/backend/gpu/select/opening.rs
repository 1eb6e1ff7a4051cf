//! Opening a device and compiling its kernels on a thread of their own, while the CPU sets up.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;

use super::{adapter, cost_model};
use crate::backend::gpu::ops::kernel::{Kernel, RowSource, Shader, Variant};
use crate::backend::gpu::runtime::{Context, PassCounter};
use crate::error::{Error, Result};
use crate::options::{Backend, Options, Patch, Smoother};

/// What is known of the finest stencil before assembly. It decides which kernels to compile ahead.
#[derive(Clone, Copy)]
pub(crate) struct KernelHint {
    pub dim: usize,
    /// Whether all cells have the same coefficients.
    pub is_uniform: bool,
    pub has_reaction: bool,
}

/// A solver's device, which may still be opening, or may never be needed.
pub(crate) struct Opening {
    options: Options,
    hint: KernelHint,
    state: OpeningState,
    /// Whether it is the caller who wants a device, and not `auto`.
    pub is_asked_for: bool,
    is_abandoned: Arc<AtomicBool>,
}

enum OpeningState {
    /// `auto` has not yet seen a grid that is worth a device.
    Undecided,
    Running(JoinHandle<Result<Option<Context>>>),
    Done(Option<Context>),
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

impl Opening {
    /// Starts at once if a device is `given` or the options name one.
    pub fn new(hint: KernelHint, options: &Options, given: Option<Context>) -> Result<Self> {
        let is_asked_for =
            given.is_some() || options.adapter.is_some() || options.backend == Backend::Gpu;
        let (state, is_abandoned) = (OpeningState::Undecided, Arc::default());
        let mut opening =
            Self { options: options.clone(), hint, state, is_asked_for, is_abandoned };
        match (options.backend, obstacle(hint.dim, options), given) {
            (Backend::Gpu, Some(obstacle), _) => return Err(Error::Invalid(obstacle.into())),
            (Backend::Cpu, ..) | (_, Some(_), _) => opening.state = OpeningState::Done(None),
            (.., Some(given)) => opening.start(|_| Ok(Some(given)))?,
            _ if !opening.is_asked_for => {}
            _ => {
                let wanted = options.adapter.clone();
                opening.start(move |turn| {
                    adapter::open(adapter::find(wanted.as_deref(), turn)?).map(Some)
                })?;
            }
        }
        Ok(opening)
    }

    /// Lets `auto` start if a GPU should be faster for about this many unknowns.
    pub fn consider(&mut self, unknowns: usize) -> Result<()> {
        let OpeningState::Undecided = self.state else { return Ok(()) };
        let (threads, is_open) = (rayon::current_num_threads(), adapter::is_suitable_one_open());
        let least = cost_model::least_unknowns(self.hint.dim, self.options.patch, threads, is_open);
        if least.is_some_and(|least| unknowns as f64 >= least) {
            self.start(|turn| adapter::best_suitable(turn).map(adapter::open).transpose())?;
        }
        Ok(())
    }

    /// Spawns the thread. `open` is given this rank's number on its machine, so that each rank can
    /// take a GPU of its own.
    fn start(
        &mut self,
        open: impl FnOnce(usize) -> Result<Option<Context>> + Send + 'static,
    ) -> Result<()> {
        let expected = expected(self.hint, &self.options);
        let turn = self.options.ranks.local().number;
        let is_abandoned = Arc::clone(&self.is_abandoned);
        let work = move || {
            let Some(context) = open(turn)? else { return Ok(None) };
            context.pipeline(&PassCounter)?;
            let usable =
                expected.into_iter().filter(|kernel| context.has_f64() || !needs_f64(kernel));
            for kernel in usable.take_while(|_| !is_abandoned.load(Ordering::Relaxed)) {
                context.pipeline(&kernel)?;
            }
            Ok(Some(context))
        };
        // Shader compilers recurse deeply.
        let thread = std::thread::Builder::new().stack_size(8 << 20).spawn(work);
        let refused = |cause| Error::TooLarge(format!("cannot start a thread: {cause}"));
        self.state = OpeningState::Running(thread.map_err(refused)?);
        Ok(())
    }

    /// Fails if a device that the options insist on is already known to be missing, so that the
    /// rest of the set-up is not spent on nothing.
    pub fn check(&mut self) -> Result<()> {
        let has_ended =
            matches!(&self.state, OpeningState::Running(thread) if thread.is_finished());
        if has_ended && self.options.backend == Backend::Gpu {
            self.finish()?;
        }
        Ok(())
    }

    /// Waits for the device, if there is to be one. After a failure there is none.
    pub fn finish(&mut self) -> Result<Option<Context>> {
        let failed = |_| Error::Device("the driver failed while the device was opened".into());
        self.state = match std::mem::replace(&mut self.state, OpeningState::Done(None)) {
            OpeningState::Running(thread) => OpeningState::Done(thread.join().map_err(failed)??),
            other => other,
        };
        Ok(if let OpeningState::Done(context) = &self.state { context.clone() } else { None })
    }
}

impl Drop for Opening {
    /// A thread that is still in the driver when the process ends can crash it.
    fn drop(&mut self) {
        self.is_abandoned.store(true, Ordering::Relaxed);
        drop(self.finish());
    }
}

pub(crate) fn needs_f64((shader, variant): &Kernel) -> bool {
    variant.double || matches!(shader, Shader::Products | Shader::PatchProducts | Shader::Reduce)
}

/// The kernels that a solve is likely to need. Any other is compiled when it is first called.
pub(crate) fn expected(hint: KernelHint, options: &Options) -> Vec<Kernel> {
    let KernelHint { dim, is_uniform, has_reaction } = hint;
    let (varying, reaction) = (!is_uniform, !is_uniform && has_reaction);
    let rows = Some(RowSource::Elements);
    let stencil = Variant { dim, rows, varying, reaction, ..Variant::default() };
    let [single, double] = [false, true].map(Variant::of_precision);
    let [transfer, double_transfer] =
        [single, double].map(|base| Variant { dim, halved: true, ..base });
    let mut kernels = match options.smoother {
        Smoother::Jacobi => vec![(Shader::Jacobi, stencil)],
        _ => (0..1 << (dim - 1)).map(|pass| (Shader::Relax, Variant { pass, ..stencil })).collect(),
    };
    kernels.extend([
        (Shader::Gather, single),
        (Shader::Scatter, single),
        (Shader::Residual, stencil),
        (Shader::Restrict, transfer),
        (Shader::Prolong, Variant { out_of_place: options.post % 2 == 1, ..transfer }),
        (Shader::Gather, double),
        (Shader::Restrict, Variant { double_source: true, ..double_transfer }),
        (Shader::Prolong, double_transfer),
        (Shader::Update, Variant { double: true, maximum: true, ..stencil }),
        (Shader::Products, stencil),
        (Shader::SolutionNorms, Variant { dim, ..double }),
        (Shader::Advance, double),
        (Shader::Reduce, single),
        (Shader::Reduce, Variant { maximum: true, ..single }),
    ]);
    match options.patch {
        Patch::Cpu => kernels.push((Shader::Scatter, double)),
        Patch::Device => kernels.extend([
            (Shader::PatchRelax, single),
            (Shader::PatchResidual, single),
            (Shader::PatchUpdate, Variant { maximum: true, ..double }),
            (Shader::PatchProducts, single),
        ]),
    }
    kernels
}
