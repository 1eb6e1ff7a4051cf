//! The benchmark's picture.

use std::path::Path;

use super::Row;
use crate::Result;
use crate::unstable::{Chart, Scale, write_charts};

pub(super) fn write(path: &Path, rows: &[Row]) -> Result<()> {
    let mut places: Vec<String> = rows.iter().map(Row::place).collect();
    places.sort();
    places.dedup();
    let chart = |title: &str, unit: &str, value: fn(&Row) -> f64| {
        let chart = Chart::new(title).x("unknowns", Scale::Log).y(unit, Scale::Log);
        places.iter().fold(chart, |chart, place| {
            let own = rows.iter().filter(|row| row.place() == *place);
            chart.line(place, own.map(|row| (row.measurement.report.unknowns as f64, value(row))))
        })
    };
    let charts = [
        chart("set-up and solve", "seconds", Row::total),
        chart("throughput", "unknowns a second", |row| row.measurement.unknowns_per_second),
    ];
    write_charts(path, "ghostmg bench", &charts, 1)
}
