//! The benchmark's picture.

use std::path::Path;

use super::row::BenchRow;
use crate::Result;
use crate::unstable::{Chart, Scale, write_charts};

pub(super) fn write(path: &Path, rows: &[BenchRow]) -> Result<()> {
    let mut places: Vec<String> = rows.iter().map(BenchRow::place).collect();
    places.sort_unstable();
    places.dedup();
    let chart = |title: &str, unit: &str, value: fn(&BenchRow) -> f64| {
        let chart = Chart::new(title).x("unknowns", Scale::Log).y(unit, Scale::Log);
        places.iter().fold(chart, |chart, place| {
            let own = rows.iter().filter(|row| row.place() == *place);
            chart.line(place, own.map(|row| (row.measurement.report.unknowns as f64, value(row))))
        })
    };
    let charts = [
        chart("total time", "seconds", BenchRow::total),
        chart("throughput", "unknowns a second", |row| row.measurement.unknowns_per_second),
    ];
    write_charts(path, "ghostmg bench", &charts, 1)
}
