//! One grid on one back end: what was measured, and its names in the tables and the JSON.

use serde_json::{Value, json};

use crate::cli::console;
use crate::unstable::{Measurement, ResidentMeasurement};

pub struct BenchRow {
    pub measurement: Measurement,
    /// The largest difference from the first back end's answer, relative to the largest value.
    pub difference: Option<f64>,
    pub resident: Option<ResidentMeasurement>,
}

impl BenchRow {
    pub fn total(&self) -> f64 {
        self.measurement.report.seconds.total
    }

    /// The bytes that the STREAM triad moves in the time that this run takes for one unknown.
    pub fn triad_bytes(&self, triad: f64) -> f64 {
        triad / self.measurement.unknowns_per_second
    }

    /// Whether the adapter is a program on the CPU, whose times say nothing about a GPU.
    pub fn is_software(&self) -> bool {
        let name = self.measurement.report.adapter.as_ref();
        name.is_some_and(|name| {
            crate::devices().iter().any(|adapter| adapter.software && adapter.name == *name)
        })
    }

    pub fn place(&self) -> String {
        let report = &self.measurement.report;
        let prefix = if self.is_software() { "software " } else { "" };
        let place = console::place(&report.backend, report.adapter.as_deref());
        format!("{prefix}{place}{}", self.schedule())
    }

    /// The suffix to the back end's name that says where the patch is swept.
    pub fn schedule(&self) -> &'static str {
        if self.measurement.patch == Some("device") { ", device patch" } else { "" }
    }

    pub fn object(&self, triad: f64) -> Value {
        let mut object = json!(self.measurement);
        object["software_adapter"] = json!(self.is_software());
        object["triad_bytes_per_unknown"] = json!(self.triad_bytes(triad));
        object["resident"] = json!(self.resident);
        object["difference"] = json!(self.difference);
        object
    }
}
