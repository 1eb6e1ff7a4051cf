//! The results of a study, as a table and as panels of lines.

use std::path::Path;

use crate::error::Result;
use crate::io::{Chart, CsvCell, CsvTable, write_charts};

pub(super) struct Figure {
    table: CsvTable,
    panels: Vec<Panel>,
    /// The panels in a row of the picture.
    columns: usize,
    pub warnings: Vec<String>,
}

struct Panel {
    title: String,
    chart: Chart,
    lines: Vec<(String, Vec<(f64, f64)>)>,
}

impl Figure {
    pub fn new(header: &[&str], columns: usize) -> Self {
        let table = CsvTable::new(header.iter().copied());
        Self { table, panels: Vec::new(), columns, warnings: Vec::new() }
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = CsvCell>) {
        self.table.push(cells);
    }

    /// Adds a point to a line of a panel. A new panel gets its axes from `frame`.
    pub fn plot(
        &mut self,
        title: &str,
        frame: impl FnOnce(Chart) -> Chart,
        label: &str,
        point: (f64, f64),
    ) {
        let known = self.panels.iter().position(|panel| panel.title == title);
        let panel = known.unwrap_or_else(|| {
            let chart = frame(Chart::new(title));
            self.panels.push(Panel { title: title.into(), chart, lines: Vec::new() });
            self.panels.len() - 1
        });
        let lines = &mut self.panels[panel].lines;
        match lines.iter_mut().find(|line| line.0 == label) {
            Some(line) => line.1.push(point),
            None => lines.push((label.into(), vec![point])),
        }
    }

    pub fn write(&self, title: &str, table: &Path, picture: &Path) -> Result<()> {
        let chart = |panel: &Panel| {
            panel.lines.iter().fold(panel.chart.clone(), |chart, (label, points)| {
                chart.line(label, points.clone())
            })
        };
        self.table.write(table)?;
        write_charts(picture, title, &Vec::from_iter(self.panels.iter().map(chart)), self.columns)
    }
}
