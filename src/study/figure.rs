//! The results of a study, as a table and as panels of lines.

use std::path::Path;

use crate::error::Result;
use crate::io::{Chart, CsvCell, CsvTable, write_charts};

pub(super) struct Figure {
    pub table: CsvTable,
    panels: Vec<Chart>,
    /// The panels in a row of the picture.
    columns: usize,
    pub warnings: Vec<String>,
}

impl Figure {
    pub fn new(header: &[&str], columns: usize) -> Self {
        let mut table = CsvTable::default();
        table.push(&Vec::from_iter(header.iter().map(|name| name as &dyn CsvCell)));
        Self { table, panels: Vec::new(), columns, warnings: Vec::new() }
    }

    /// Adds a point to a line of a panel. A new panel gets its axes from `frame`.
    pub fn plot(&mut self, title: &str, frame: fn(Chart) -> Chart, label: &str, point: (f64, f64)) {
        let known = self.panels.iter().position(|panel| panel.title == title);
        let panel = known.unwrap_or_else(|| {
            self.panels.push(frame(Chart::new(title)));
            self.panels.len() - 1
        });
        self.panels[panel].extend_line(label, point);
    }

    pub fn write(&self, title: &str, table: &Path, picture: &Path) -> Result<()> {
        self.table.write(table)?;
        write_charts(picture, title, &self.panels, self.columns)
    }
}
