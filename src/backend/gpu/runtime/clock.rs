//! The time spent in compute passes, from timestamp queries.

use wgpu::{Buffer, CommandEncoder};

/// The capacity for timestamps between two readbacks. Each compute pass takes two.
pub(crate) const TIMESTAMPS: u32 = 512;

pub(crate) struct Clock {
    queries: wgpu::QuerySet,
    resolved: Buffer,
    used: u32,
    pub ticks: Ticks,
}

/// The total ticks of the passes so far; `None` once one of them has no valid timestamps.
pub(crate) struct Ticks(Option<u64>);

impl Ticks {
    pub fn new() -> Self {
        Self(Some(0))
    }

    /// Adds passes, each as its first tick and its last. Some drivers, Metal's among them, offer
    /// timestamps and then leave them zero.
    pub fn add(&mut self, passes: &[[u64; 2]]) {
        for &[start, end] in passes {
            let span = end.checked_sub(start).filter(|_| start != 0);
            self.0 = self.0.zip(span).and_then(|(sum, span)| sum.checked_add(span));
        }
    }

    /// The total in seconds, given the nanoseconds of a tick.
    #[cfg(any(test, feature = "cli"))]
    pub fn seconds(&self, period: f32) -> Option<f64> {
        self.0.map(|ticks| ticks as f64 * f64::from(period) * 1e-9).filter(|&time| time > 0.0)
    }
}

impl Clock {
    /// `None` on a device without timestamp queries.
    #[cfg(any(test, feature = "cli"))]
    pub fn new(context: &super::context::Context) -> crate::Result<Option<Self>> {
        if !context.device.features().contains(wgpu::Features::TIMESTAMP_QUERY) {
            return Ok(None);
        }
        let ty = wgpu::QueryType::Timestamp;
        let usage = wgpu::BufferUsages::QUERY_RESOLVE | wgpu::BufferUsages::COPY_SRC;
        let descriptor = wgpu::QuerySetDescriptor { label: None, ty, count: TIMESTAMPS };
        let queries = context.device.create_query_set(&descriptor);
        let resolved = context.buffer(8 * TIMESTAMPS as usize, usage)?;
        Ok(Some(Self { queries, resolved, used: 0, ticks: Ticks::new() }))
    }

    /// Where the next pass writes its times.
    pub fn writes(&mut self) -> Option<wgpu::ComputePassTimestampWrites<'_>> {
        if self.used == TIMESTAMPS {
            self.ticks = Ticks(None);
            return None;
        }
        self.used += 2;
        Some(wgpu::ComputePassTimestampWrites {
            query_set: &self.queries,
            beginning_of_pass_write_index: Some(self.used - 2),
            end_of_pass_write_index: Some(self.used - 1),
        })
    }

    /// Copies the timestamps so far to `offset` in `target`, and returns their size in bytes.
    pub fn resolve(&mut self, encoder: &mut CommandEncoder, target: &Buffer, offset: u64) -> usize {
        let used = std::mem::take(&mut self.used);
        encoder.resolve_query_set(&self.queries, 0..used, &self.resolved, 0);
        encoder.copy_buffer_to_buffer(&self.resolved, 0, target, offset, 8 * u64::from(used));
        8 * used as usize
    }
}

#[cfg(test)]
mod tests {
    use super::Ticks;

    fn seconds(passes: &[[u64; 2]]) -> Option<f64> {
        let mut ticks = Ticks::new();
        ticks.add(passes);
        ticks.seconds(1e9)
    }

    #[test]
    fn one_pass_without_a_true_time_leaves_all_unmeasured() {
        assert_eq!(seconds(&[[5, 7], [9, 9], [10, 13]]), Some(5.0));
        for bad in [[0, 0], [0, 20], [20, 0], [20, 19]] {
            assert_eq!(seconds(&[[5, 7], bad, [30, 33]]), None);
        }
        assert_eq!(seconds(&[[5, 5]]), None);
    }
}
