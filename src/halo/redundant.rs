//! A redundant direct solve: every rank gathers all of a small distributed system and factors it.

use sprs::TriMat;

use super::ranks::Ranks;
use crate::error::{Error, Result};
use crate::linalg::{Direct, FactorLimits};

/// One rank's part of a system. Rows with the same label, here or on other ranks, are copies that
/// add up to one row.
#[derive(Clone)]
pub(crate) struct RankMatrix {
    pub entries: Vec<(usize, usize, f64)>,
    pub row_sums: Vec<f64>,
    pub labels: Vec<Option<u64>>,
}

pub(crate) struct RedundantSolver {
    ranks: Ranks,
    direct: Direct,
    size: usize,
    /// For each rank, the global row that each of its rows adds to.
    rows: Vec<Vec<usize>>,
}

impl RedundantSolver {
    /// Factors the sum of the ranks' parts. If one rank has no room for that, it fails on all.
    pub fn new(ranks: &Ranks, part: RankMatrix, limits: FactorLimits) -> Result<Self> {
        // A row with no label is identified by its rank and its local number.
        let id_of = |(row, label): (usize, &Option<u64>)| {
            label.unwrap_or(1 << 63 | (ranks.number() as u64) << 40 | row as u64)
        };
        let ids = ranks.gather(&Vec::from_iter(part.labels.iter().enumerate().map(id_of)))?;
        let mut all = ids.concat();
        all.sort_unstable();
        all.dedup();
        let number = |id: &u64| all.partition_point(|other| other < id);
        let rows: Vec<Vec<usize>> = ids.iter().map(|of| of.iter().map(number).collect()).collect();

        let (own, size) = (&rows[ranks.number()], all.len());
        let entry =
            |(i, j, entry): (usize, usize, f64)| [own[i] as u64, own[j] as u64, entry.to_bits()];
        let entries = ranks.gather(&Vec::from_iter(part.entries.into_iter().map(entry)))?;
        let mut matrix = TriMat::new((size, size));
        for [i, j, bits] in entries.into_iter().flatten() {
            matrix.add_triplet(i as usize, j as usize, f64::from_bits(bits));
        }
        let mut whole = Self { ranks: ranks.clone(), direct: Direct::default(), size, rows };
        let direct = Direct::new(&matrix.to_csr(), &whole.sum(&part.row_sums)?, limits);
        if ranks.any(direct.is_err())? && direct.is_ok() {
            let message = format!("another rank has no room for a direct solve of {size} unknowns");
            return Err(Error::TooLarge(message));
        }
        whole.direct = direct?;
        Ok(whole)
    }

    /// The whole vector, from each rank's part.
    fn sum(&self, own: &[f64]) -> Result<Vec<f64>> {
        let mut sums = vec![0.0; self.size];
        for (rows, parts) in self.rows.iter().zip(self.ranks.gather(own)?) {
            rows.iter().zip(parts).for_each(|(&row, part)| sums[row] += part);
        }
        Ok(sums)
    }

    /// The solution in this rank's rows, for its part of a right-hand side.
    pub fn solve(&self, own: &[f64]) -> Result<impl Iterator<Item = f64> + use<'_>> {
        let mut values = self.sum(own)?;
        self.direct.solve(&mut values);
        Ok(self.rows[self.ranks.number()].iter().map(move |&row| values[row]))
    }
}
