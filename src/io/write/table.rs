//! Small tables of results as CSV files.

use std::path::Path;

use crate::error::Result;
use crate::io::atomic::write_atomically;

/// Rows of numbers and text under a header.
#[derive(Clone, Debug)]
pub struct CsvTable {
    rows: Vec<Vec<CsvCell>>,
}

/// One entry of a [`CsvTable`], made from a number, a text, or an `Option` of either.
#[derive(Clone, Debug, Default)]
pub struct CsvCell(String);

impl CsvTable {
    /// A table with these column names and no rows.
    pub fn new(header: impl IntoIterator<Item = impl Into<CsvCell>>) -> Self {
        Self { rows: vec![header.into_iter().map(Into::into).collect()] }
    }

    /// Adds a row, with one cell for each column.
    pub fn push(&mut self, row: impl IntoIterator<Item = CsvCell>) {
        self.rows.push(row.into_iter().collect());
    }

    /// Writes the table as CSV, whole or not at all.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        write_atomically(path.as_ref(), |out| {
            let mut csv = csv::Writer::from_writer(out);
            for row in &self.rows {
                csv.write_record(row.iter().map(|cell| &cell.0))?;
            }
            csv.flush()
        })
    }
}

impl From<&str> for CsvCell {
    /// A spreadsheet runs text that starts like a formula, even in quotes, unless an apostrophe
    /// comes first.
    fn from(text: &str) -> Self {
        let runs = text.trim_start().starts_with(['=', '+', '-', '@']);
        Self(if runs { format!("'{text}") } else { text.to_owned() })
    }
}

impl From<String> for CsvCell {
    fn from(text: String) -> Self {
        text.as_str().into()
    }
}

impl From<f64> for CsvCell {
    fn from(value: f64) -> Self {
        Self(ryu::Buffer::new().format(value).to_owned())
    }
}

impl From<usize> for CsvCell {
    fn from(count: usize) -> Self {
        Self(count.to_string())
    }
}

impl<T: Into<CsvCell>> From<Option<T>> for CsvCell {
    fn from(value: Option<T>) -> Self {
        value.map(Into::into).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_stays_text_and_numbers_stay_numbers() {
        let mut table = CsvTable::new(["name", "value"]);
        table.push(["=1+1".into(), (-0.1).into()]);
        table.push(["a, \"b\"\nc".into(), 1e-25.into()]);
        table.push([None::<f64>.into(), 7.into()]);
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("table.csv");
        table.write(&path).unwrap();
        assert_eq!(
            std::fs::read_to_string(path).unwrap(),
            "name,value\n'=1+1,-0.1\n\"a, \"\"b\"\"\nc\",1e-25\n,7\n"
        );
    }
}
