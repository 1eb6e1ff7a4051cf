//! The direct solve on the coarsest level. Every rank gathers all of it.

use sprs::TriMat;

use super::real::Real;
use crate::error::Result;
use crate::fem::{Assembled, Operator};
use crate::halo::Ranks;
use crate::linalg::Direct;

pub(crate) struct Coarsest {
    ranks: Ranks,
    direct: Direct,
    size: usize,
    /// The address of each of this rank's unknowns, copies included.
    addresses: Vec<u32>,
    /// For each rank, the row of each of those.
    rows: Vec<Vec<usize>>,
}

impl Coarsest {
    /// A part that no more than `least_hold` holds floats.
    pub fn new(operator: &Operator, least_hold: f64) -> Result<Self> {
        let (ranks, ties) = (operator.ranks().clone(), &operator.ties);
        let Assembled { mut matrix, mut row_sums, mut addresses, classes } = operator.assemble();
        let mut own: Vec<usize> = (0..addresses.len()).collect();
        for (members, &row) in ties.classes().zip(&classes) {
            for &copy in &ties.members[members][1..] {
                addresses.push(operator.layout.address_of(copy));
                own.push(row);
            }
        }
        let mut rows = vec![own];
        if !ranks.is_alone() {
            // A row is known by the label of its class, or else by its rank and its place there.
            let mut names = Vec::from_iter(
                (0..row_sums.len() as u64).map(|row| 1 << 63 | (ranks.number() as u64) << 40 | row),
            );
            classes.iter().enumerate().for_each(|(class, &row)| names[row] = ties.label(class));
            let names = ranks.gather(&names)?;
            let mut all = names.concat();
            all.sort_unstable();
            all.dedup();
            let number =
                |rank: usize, row: usize| all.partition_point(|&name| name < names[rank][row]);

            let entries =
                matrix.iter().map(|(entry, (i, j))| [i as u64, j as u64, entry.to_bits()]);
            let mut whole = TriMat::new((all.len(), all.len()));
            for (rank, entries) in ranks.gather(&Vec::from_iter(entries))?.into_iter().enumerate() {
                for [i, j, bits] in entries {
                    whole.add_triplet(
                        number(rank, i as usize),
                        number(rank, j as usize),
                        f64::from_bits(bits),
                    );
                }
            }
            let parts = ranks.gather(&row_sums)?;
            (matrix, row_sums, rows) =
                (whole.to_csr(), vec![0.0; all.len()], ranks.gather(&rows[0])?);
            for (rank, (parts, rows)) in parts.into_iter().zip(&mut rows).enumerate() {
                parts
                    .into_iter()
                    .enumerate()
                    .for_each(|(row, part)| row_sums[number(rank, row)] += part);
                rows.iter_mut().for_each(|row| *row = number(rank, *row));
            }
        }
        let direct = Direct::new(&matrix, &row_sums, least_hold)?;
        Ok(Self { ranks, direct, size: row_sums.len(), addresses, rows })
    }

    /// `x = A⁻¹ b`.
    pub fn solve<T: Real>(&self, x: &mut [T], b: &[T]) -> Result<()> {
        let own: Vec<f64> =
            self.addresses.iter().map(|&address| b[address as usize].into()).collect();
        let mut values = vec![0.0; self.size];
        for (rows, parts) in self.rows.iter().zip(self.ranks.gather(&own)?) {
            rows.iter().zip(parts).for_each(|(&row, part)| values[row] += part);
        }
        self.direct.solve(&mut values);
        for (&address, &row) in self.addresses.iter().zip(&self.rows[self.ranks.number()]) {
            x[address as usize] = T::of(values[row]);
        }
        Ok(())
    }
}
