//! The benchmark's tables.

use super::row::BenchRow;
use crate::cli::console::{cells, table};

const OPERATIONS: [&str; 6] =
    ["smooth", "restrict", "prolong+smooth", "direct", "update", "reduce"];

fn milliseconds(seconds: f64) -> String {
    format!("{:.1}", 1e3 * seconds)
}

fn or_dash(value: Option<String>) -> String {
    value.unwrap_or_else(|| "-".into())
}

pub(super) fn tables(rows: &[BenchRow], triad: f64, threads: usize) -> String {
    let header = summary(&rows[0]).map(|(name, _)| name);
    let values = |row| summary(row).into_iter().map(|(_, value)| value).collect();
    let mut text = table(&header, &Vec::from_iter(rows.iter().map(values)), 1);
    text += &format!("\ntriad: {:.1} GB/s on {threads} threads\n", triad * 1e-9);
    for row in rows {
        text += &details(row, triad);
    }
    if rows.iter().any(BenchRow::is_software) {
        text +=
            "\nA software adapter runs on the CPU: its times say nothing about a hardware GPU.\n";
    }
    text
}

/// The name and the value of each column of the first table.
fn summary(row: &BenchRow) -> [(&'static str, String); 12] {
    let (measurement, report) = (&row.measurement, &row.measurement.report);
    let peak = measurement.peak_bytes.map(|bytes| format!("{:.0}", bytes as f64 * 1e-6));
    [
        ("back end", report.backend.clone() + row.schedule()),
        ("cells", cells(&report.cells)),
        ("unknowns", report.unknowns.to_string()),
        ("set-up ms", milliseconds(report.seconds.setup)),
        ("solve ms", milliseconds(report.seconds.solve)),
        ("total ms", milliseconds(report.seconds.total)),
        ("M unknowns/s", format!("{:.1}", measurement.unknowns_per_second * 1e-6)),
        ("iterations", report.iterations.to_string()),
        ("L2 error", or_dash(report.error.map(|error| format!("{:.3e}", error.l2)))),
        ("peak MB", or_dash(peak)),
        ("GB/s", format!("{:.1}", measurement.bytes_per_second * 1e-9)),
        ("difference", or_dash(row.difference.map(|difference| format!("{difference:.1e}")))),
    ]
}

fn details(row: &BenchRow, triad: f64) -> String {
    let (measurement, report) = (&row.measurement, &row.measurement.report);
    let stages = measurement.stages.iter();
    let stages = stages.map(|stage| format!("{} {}", stage.name, milliseconds(stage.seconds)));
    let mut text = format!(
        "\n{} on {}: {} ms, in which the triad moves {:.0} bytes an unknown\nset-up: {}\nCPU patch sweeps: {}\n",
        cells(&report.cells),
        row.place(),
        milliseconds(row.total()),
        row.triad_bytes(triad),
        Vec::from_iter(stages).join(", "),
        milliseconds(measurement.patch_seconds),
    );
    if let Some(gpu) = report.gpu {
        text += &format!(
            "shaders: {}, waiting: {}, host: {}; {} cycles, {} dispatches, {} round trips, {} patch bytes, {} vector bytes\n",
            measurement.shader_seconds.map_or("not measured".into(), milliseconds),
            or_dash(measurement.waiting_seconds.map(milliseconds)),
            or_dash(measurement.host_seconds.map(milliseconds)),
            gpu.cycles,
            gpu.dispatches,
            gpu.round_trips,
            gpu.patch_bytes,
            gpu.vector_bytes,
        );
    }
    if report.ranks > 1 {
        text += &format!(
            "{} ranks: {} messages of {} bytes in all a cycle; the times are those of rank 0\n",
            report.ranks, measurement.messages_per_cycle, measurement.message_bytes_per_cycle
        );
    }
    if let Some(moved) = &measurement.shaders {
        let rate = moved.bytes_per_second.map(|rate| format!(" at {:.1} GB/s", rate * 1e-9));
        text += &format!(
            "the shaders move {:.0} MB{}; a sweep moves {:.1} bytes an unknown, and {:.1} of tables\n",
            moved.bytes as f64 * 1e-6,
            rate.unwrap_or_default(),
            moved.sweep_bytes_per_unknown,
            moved.sweep_table_bytes_per_unknown,
        );
    }
    if let Some(resident) = &row.resident {
        text += &format!(
            "a repeated solve that stays on the device: {}, host: {}\n",
            milliseconds(resident.report.seconds.solve),
            milliseconds(resident.host_seconds),
        );
    }
    let mut levels = Vec::new();
    for level in measurement.profile.chunk_by(|a, b| a.level == b.level) {
        let mut line = vec![level[0].level.to_string(), level[0].unknowns.to_string()];
        for operation in OPERATIONS {
            let found = level.iter().find(|entry| entry.operation == operation);
            line.push(or_dash(found.map(|entry| milliseconds(entry.seconds))));
        }
        levels.push(line);
    }
    text + &table(&[&["level", "unknowns"], &OPERATIONS[..]].concat(), &levels, 0)
}
