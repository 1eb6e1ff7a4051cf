//! The load vector, from the source and the boundary values.

use rayon::prelude::*;

use super::discretisation::{Discretisation, gather};
use crate::error::Result;
use crate::geometry::{Moments, RIM_BLOCK};
use crate::grid::{Index, Point, Vector, corner};
use crate::linalg::Column;
use crate::problem::{Field, Points, Problem, Range};
use crate::simd::vectorised;

/// What can change from one solve to the next.
#[derive(Clone)]
pub(crate) struct Data {
    pub source: Field,
    /// The value of each boundary condition.
    pub values: Vec<Field>,
}

impl Data {
    pub fn of(problem: &Problem) -> Self {
        Self {
            source: problem.source.clone(),
            values: problem.boundaries.iter().map(|boundary| boundary.value.clone()).collect(),
        }
    }
}

/// What the answer needs of the load besides the vector itself.
pub(crate) struct Load {
    /// The Dirichlet value of each fixed node by rank.
    pub fixed_values: Vec<f64>,
    /// `l(φ_i)` for each fixed node by rank.
    pub fixed_loads: Vec<f64>,
    /// Each entry's boundary terms of `l(1)`.
    pub applied: Vec<f64>,
    /// What was taken out of `u` on each weakly held part.
    pub levels: Vec<f64>,
    pub warnings: Vec<String>,
}

/// The boundary's share of the load, cell by cell.
struct BoundaryLoad {
    columns: Vector<Column>,
    /// `∫ g n` over each cell's boundary.
    inflows: Vec<Point>,
    applied: Vec<f64>,
}

impl Discretisation {
    /// Sets `vector` to the load for `data`, with the strong Dirichlet values moved to it.
    pub fn load(&self, data: &Data, vector: &mut [f64]) -> Result<Load> {
        let load = self.balanced_load(data, vector)?;
        Ok(Load { levels: self.extract_levels(vector), ..load })
    }

    /// The right-hand side for the whole of `u`, the levels of weakly held parts included.
    pub fn balanced_load(&self, data: &Data, vector: &mut [f64]) -> Result<Load> {
        let (load, inflows) = self.raw_load(data, vector)?;
        Ok(Load { warnings: self.balance(vector, &inflows)?, ..load })
    }

    /// The load as the forms give it, whatever holds the level of `u`, and each rim cell's `∫ g n`.
    pub(super) fn raw_load(&self, data: &Data, vector: &mut [f64]) -> Result<(Load, Vec<Point>)> {
        self.interior_load(&data.source, vector)?;
        let columns = self.collar_load(&data.source)?;
        let boundary = self.boundary_load(&data.values)?;
        let mut edge = gather(&self.edge, &self.collar, |cell, rank, corner| {
            columns[rank][corner]
                + self.domain.rim.rank(cell).map_or(0.0, |rank| boundary.columns[rank][corner])
        });

        let (fixed, fixed_values) = (&self.boundary.fixed, self.fixed_values(&data.values)?);
        let rank = |node| self.edge.rank(node).expect("the corners of rim cells are edge nodes");
        let fixed_loads = fixed.members().map(|node| edge[rank(node)]).collect();
        let corners = self.domain.lattice.corners();
        for &(cell, ref matrix) in &self.pinned {
            let known = |c| fixed.rank(corner(cell, c)).map_or(0.0, |rank| fixed_values[rank]);
            let lift =
                matrix.times(&std::array::from_fn(|c| if c < corners { known(c) } else { 0.0 }));
            (0..corners).for_each(|c| edge[rank(corner(cell, c))] -= lift[c]);
        }
        fixed.members().for_each(|node| edge[rank(node)] = 0.0);
        self.edge
            .members()
            .zip(edge)
            .for_each(|(node, value)| vector[self.operator.layout.address(node)] = value);

        let BoundaryLoad { applied, inflows, .. } = boundary;
        Ok((
            Load { fixed_values, fixed_loads, applied, levels: Vec::new(), warnings: Vec::new() },
            inflows,
        ))
    }

    /// `∫ f φ_i` over each cell of the collar.
    fn collar_load(&self, source: &Field) -> Result<Vector<Column>> {
        let (grid, dim) = (&self.problem.grid, self.domain.lattice.dim);
        let scale = self.domain.lattice.cell_volume() * self.units.per_volume();
        let mut columns = Vector::zeros(self.collar.len())?;
        if source.function.constant(grid) == Some(0.0) {
            return Ok(columns);
        }
        let whole: Vec<_> = Moments::whole(dim).load_rule(dim).collect();
        let cells: Vec<Index> = self.collar.members().collect();
        let blocks = cells.par_chunks(RIM_BLOCK).zip(columns.par_chunks_mut(RIM_BLOCK));
        let chunks = blocks.with_max_len(4).map(|(cells, columns)| {
            let (mut rules, mut values) = (Vec::with_capacity(2 * dim * cells.len()), Vec::new());
            let mut at = Vec::with_capacity(rules.capacity());
            for &cell in cells {
                match self.domain.rim_cell(cell) {
                    Some(cell) => rules.extend(cell.moments.load_rule(dim)),
                    None => rules.extend(&whole),
                }
                let place = grid.placer(cell);
                at.extend(rules[at.len()..].iter().map(|&(local, _)| place(local)));
            }
            source.evaluate(
                "the source",
                Range::Finite,
                Points { grid, at: &at, normals: &[] },
                &mut values,
            )?;
            for (column, (rule, values)) in
                columns.iter_mut().zip(rules.chunks(2 * dim).zip(values.chunks(2 * dim)))
            {
                *column = rule.iter().zip(values).fold([0.0; 8], |sum, (point, value)| {
                    std::array::from_fn(|c| sum[c] + scale * value * point.1[c])
                });
            }
            Ok(())
        });
        chunks.collect::<Vec<Result<()>>>().into_iter().collect::<Result<()>>().map(|()| columns)
    }

    fn boundary_load(&self, values: &[Field]) -> Result<BoundaryLoad> {
        let cells = self.domain.rim.len();
        let mut load = BoundaryLoad {
            columns: Vector::zeros(cells)?,
            inflows: vec![[0.0; 3]; cells],
            applied: vec![0.0; values.len()],
        };
        let blocks = load
            .columns
            .par_chunks_mut(RIM_BLOCK)
            .zip(load.inflows.par_chunks_mut(RIM_BLOCK))
            .enumerate();
        let applied: Vec<Result<Vec<f64>>> = blocks
            .with_max_len(4)
            .map(|(number, (columns, inflows))| {
                // Reading fresh memory before writing it would fault its pages twice.
                columns.fill([0.0; 8]);
                let mut applied = vec![0.0; values.len()];
                let add = |cell: usize, entry: usize, normal: Point, column: Column| {
                    let total: f64 = column.iter().sum();
                    columns[cell] = std::array::from_fn(|c| columns[cell][c] + column[c]);
                    inflows[cell] =
                        std::array::from_fn(|axis| inflows[cell][axis] + total * normal[axis]);
                    applied[entry] += total;
                };
                vectorised(
                    #[inline(always)]
                    || self.rim(number).loads(values, add),
                )?;
                Ok(applied)
            })
            .collect();
        for block in applied {
            load.applied.iter_mut().zip(block?).for_each(|(sum, part)| *sum += part);
        }
        Ok(load)
    }

    fn fixed_values(&self, values: &[Field]) -> Result<Vec<f64>> {
        let (grid, owners) = (&self.problem.grid, &self.boundary.fixed_by);
        let nodes: Vec<Index> = self.boundary.fixed.members().collect();
        let mut fixed = vec![0.0; nodes.len()];
        for (entry, value) in values.iter().enumerate() {
            let ranks: Vec<usize> =
                (0..nodes.len()).filter(|&rank| owners[rank].0 == entry).collect();
            let at: Vec<Point> =
                ranks.iter().map(|&rank| grid.point(nodes[rank], [0.0; 3])).collect();
            let outward = |face: usize| {
                std::array::from_fn(|axis| {
                    f64::from(face == 2 * axis + 1) - f64::from(face == 2 * axis)
                })
            };
            let normals: Vec<Point> = ranks.iter().map(|&rank| outward(owners[rank].1)).collect();
            let (name, mut found) =
                (format!("the value of \"{}\"", self.problem.boundary_name(entry)), Vec::new());
            value.evaluate(
                &name,
                Range::Finite,
                Points { grid, at: &at, normals: &normals },
                &mut found,
            )?;
            ranks.into_iter().zip(found).for_each(|(rank, value)| fixed[rank] = value);
        }
        Ok(fixed)
    }
}
