//! Small tables of results as CSV files.

use std::path::Path;

use crate::error::Result;
use crate::io::atomic::write_atomically;

/// Rows of numbers and text, of which the first is the header.
#[derive(Default)]
pub struct CsvTable {
    rows: Vec<Vec<String>>,
}

/// An entry of a [`CsvTable`]: a number, a text, or an `Option` of either.
pub trait CsvCell {
    fn text(&self) -> String;
}

impl CsvTable {
    /// Adds a row, with one cell for each column.
    pub fn push(&mut self, row: &[&dyn CsvCell]) {
        self.rows.push(row.iter().map(|cell| cell.text()).collect());
    }

    /// Writes the table as CSV, whole or not at all.
    pub fn write(&self, path: &Path) -> Result<()> {
        write_atomically(path, &|out| {
            let mut csv = csv::Writer::from_writer(out);
            self.rows.iter().try_for_each(|row| csv.write_record(row))?;
            csv.flush()
        })
    }
}

impl CsvCell for &str {
    /// A spreadsheet runs text that starts like a formula, even in quotes, unless an apostrophe
    /// comes first.
    fn text(&self) -> String {
        let runs = self.trim_start().starts_with(['=', '+', '-', '@']);
        if runs { format!("'{self}") } else { (*self).to_owned() }
    }
}

impl CsvCell for f64 {
    fn text(&self) -> String {
        ryu::Buffer::new().format(*self).to_owned()
    }
}

impl CsvCell for usize {
    fn text(&self) -> String {
        self.to_string()
    }
}

impl<T: CsvCell> CsvCell for Option<T> {
    fn text(&self) -> String {
        self.as_ref().map(T::text).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_stays_text_and_numbers_stay_numbers() {
        let mut table = CsvTable::default();
        table.push(&[&"name", &"value"]);
        table.push(&[&"=1+1", &-0.1]);
        table.push(&[&"a, \"b\"\nc", &1e-25]);
        table.push(&[&None::<f64>, &7_usize]);
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("table.csv");
        table.write(&path).unwrap();
        let expected = "name,value\n'=1+1,-0.1\n\"a, \"\"b\"\"\nc\",1e-25\n,7\n";
        assert_eq!(std::fs::read_to_string(path).unwrap(), expected);
    }
}
