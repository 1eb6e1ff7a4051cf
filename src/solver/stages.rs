//! The times of the steps of a set-up.

use std::time::Instant;

/// The steps that no report has counted yet, by name, with their seconds.
#[derive(Default)]
pub(crate) struct Stages(pub Vec<(&'static str, f64)>);

impl Stages {
    /// Runs `work`, and adds its time to the step of this name.
    pub fn time<R>(&mut self, name: &'static str, work: impl FnOnce() -> R) -> R {
        let start = Instant::now();
        let result = work();
        self.add(name, start.elapsed().as_secs_f64());
        result
    }

    pub fn add(&mut self, name: &'static str, seconds: f64) {
        match self.0.iter_mut().find(|stage| stage.0 == name) {
            Some(stage) => stage.1 += seconds,
            None => self.0.push((name, seconds)),
        }
    }

    /// Forgets the steps, and returns their time.
    pub fn take_seconds(&mut self) -> f64 {
        self.0.drain(..).fold(0.0, |sum, stage| sum + stage.1)
    }
}
