//! The matrix-free levels against plainly assembled matrices.

use std::sync::Arc;

use sprs::CsMat;

use crate::backend::{Change, Cpu, Operations, Restricted, Start};
use crate::geometry::SubCell;
use crate::grid::Unknown;
use crate::operator::colour_order;
use crate::testing::plain::{
    self, assert_close, assert_same_matrix, at_unknowns, fill_with_noise, times,
};
use crate::testing::{blob, deep, island, porous, samples, scans, unit_box};
use crate::{Options, Point, Problem, Solver};

/// The levels of a problem with the cycle in double precision, and the reference matrix of each:
/// the plainly assembled `A` on the finest level, and `Pᵀ A P` on each coarser one.
fn levels(problem: &Problem, options: &Options) -> (Cpu<f64>, Vec<CsMat<f64>>) {
    let solver = Solver::new(problem, options).unwrap();
    let cpu = Cpu::new(Arc::clone(&solver.system.cpu.levels), options).unwrap();
    let mut matrices = vec![plain::finest(&solver.discretisation)];
    for (pair, transfer) in cpu.levels.operators.windows(2).zip(&cpu.levels.transfers) {
        let p = plain::prolongation(&pair[0], &pair[1], transfer);
        let product = &p.transpose_view().to_csr() * &(&matrices[matrices.len() - 1] * &p);
        matrices.push(product.to_csr());
    }
    (cpu, matrices)
}

#[test]
fn every_level_is_the_galerkin_product_of_the_plain_matrix() {
    for problem in samples(1).into_iter().chain(scans(1)).chain([island()]) {
        let (mut cpu, matrices) = levels(&problem, &deep());
        assert!(matrices.len() >= 4);
        // The coarse stencils of an image are kept in single precision.
        let rounding = if problem.image.is_some() { 1e-5 } else { 0.0 };
        for (level, matrix) in matrices.iter().enumerate() {
            let operator = Arc::clone(&cpu.levels.operators[level]);
            let (at, what) =
                (operator.addresses(), format!("{:?}, level {level}", problem.grid.cells()));
            assert_same_matrix(&operator.assemble().matrix, matrix, 1e-9 + rounding, &what);
            fill_with_noise(&at, &mut cpu.outer[level].u, level);
            cpu.update(level, Change::None, -1.0).unwrap();
            let expected = times(matrix, &at_unknowns(&at, &cpu.outer[level].u));
            let found = at_unknowns(&at, &cpu.inner[level].b);
            assert_close(&found, &expected, 1e-11 + rounding, &what);
        }
    }
}

#[test]
fn the_porous_samples_have_enriched_dofs_on_fine_and_coarse_levels() {
    for (cells, grains) in [(&[29, 26][..], false), (&[29, 26], true), (&[14, 9, 11], false)] {
        let levels = levels(&porous(cells, grains), &deep()).0.levels;
        let is_enriched = |level: usize| !levels.operators[level].layout.enriched.nodes.is_empty();
        assert!(is_enriched(0) != grains && is_enriched(1) && is_enriched(2), "{cells:?}");
    }
}

/// The centre of a coarse cell is interpolated from all of the cell's corners, unless it is on an
/// island, which has a single coarse DoF.
#[test]
fn the_samples_have_islands_in_two_and_three_dimensions() {
    for problem in [porous(&[29, 26], false), porous(&[29, 26], true), island()] {
        let levels = levels(&problem, &deep()).0.levels;
        let is_centre = |at: &Unknown| at.node[..problem.grid.dim()].iter().all(|i| i % 2 == 1);
        let on_island = levels.transfers.iter().zip(&levels.operators).any(|(transfer, fine)| {
            let centres = fine.all_unknowns().into_iter().filter(is_centre);
            let centres: Vec<_> = centres.map(|at| fine.layout.address_of(at) as usize).collect();
            let mut rows = (0..fine.lattice.slabs()).flat_map(|slab| transfer.special(slab));
            rows.any(|(address, parents)| parents.len() == 1 && centres.contains(&address))
        });
        assert!(on_island, "{:?}", problem.grid.cells());
    }
}

#[test]
fn the_porous_samples_have_clipped_cells() {
    for cells in [&[29, 26][..], &[14, 9, 11]] {
        let solver = Solver::new(&porous(cells, false), &deep()).unwrap();
        let mut subcells = solver.discretisation.space.domain.subcells();
        assert!(subcells.any(SubCell::is_clipped), "{cells:?}");
    }
}

#[test]
fn a_smooth_diffusion_coarsens_to_nearly_the_galerkin_product() {
    let (cpu, matrices) =
        levels(&blob(&[70, 66]).diffusion(|[x, y, _]: Point| 1.0 + x * x + y), &deep());
    assert!(cpu.levels.operators[1].stencil_nodes.len() > 400);
    for (operator, matrix) in cpu.levels.operators.iter().zip(&matrices) {
        assert_same_matrix(&operator.assemble().matrix, matrix, 0.01, "a smooth diffusion");
    }
}

#[test]
fn the_transfers_are_interpolation_and_its_transpose() {
    for problem in samples(1) {
        let (mut cpu, matrices) = levels(&problem, &deep());
        for (level, pair) in Arc::clone(&cpu.levels).operators.windows(2).enumerate() {
            let (fine, coarse) = (&pair[0].addresses(), &pair[1].addresses());
            let p = plain::prolongation(&pair[0], &pair[1], &cpu.levels.transfers[level]);
            fill_with_noise(coarse, &mut cpu.inner[level + 1].x, 1);
            fill_with_noise(fine, &mut cpu.inner[level].b, 2);
            cpu.smooth(level, Start::Zero, 0).unwrap();
            cpu.smooth(level, Start::Corrected, 0).unwrap();
            let x = at_unknowns(fine, &cpu.inner[level].x);
            assert_close(&x, &times(&p, &at_unknowns(coarse, &cpu.inner[level + 1].x)), 1e-15, "P");

            cpu.restrict_residual(level).unwrap();
            let b = at_unknowns(fine, &cpu.inner[level].b);
            let rest: Vec<f64> =
                b.iter().zip(times(&matrices[level], &x)).map(|(b, product)| b - product).collect();
            let restricted = at_unknowns(coarse, &cpu.inner[level + 1].b);
            assert_close(&restricted, &times(&p.transpose_into(), &rest), 1e-10, "R");
        }
    }
}

/// The grids are large enough for the threads to work in bands.
#[test]
fn the_fused_sweep_is_gauss_seidel_colour_by_colour() {
    let varying = blob(&[40, 37, 81]).diffusion(|[x, _, z]: Point| 1.0 + x + z);
    for problem in [blob(&[301, 290]), varying] {
        let solver = Solver::new(&problem, &deep()).unwrap();
        let mut cpu = Cpu::<f64>::new(Arc::clone(&solver.system.cpu.levels), &deep()).unwrap();
        let operator = &solver.discretisation.operator;
        let (at, matrix) = (&operator.addresses(), operator.assemble().matrix);
        fill_with_noise(at, &mut cpu.inner[0].x, 1);
        fill_with_noise(at, &mut cpu.inner[0].b, 2);
        let (b, mut x) = (at_unknowns(at, &cpu.inner[0].b), at_unknowns(at, &cpu.inner[0].x));
        for &colour in colour_order(operator.lattice.dim) {
            for (i, node) in operator.all_unknowns().iter().map(|at| at.node).enumerate() {
                let has_colour = (0..3).all(|axis| node[axis] % 2 == colour >> axis & 1);
                if has_colour && operator.stencil_nodes.contains(node) {
                    let row = matrix.outer_view(i).unwrap();
                    let product: f64 = row.iter().map(|(j, entry)| entry * x[j]).sum();
                    x[i] += (b[i] - product) / row[i];
                }
            }
        }
        assert!(operator.layout.bands(14).len() > 2);
        cpu.sweep_stencil(0, Start::Keep, true);
        assert_close(&at_unknowns(at, &cpu.inner[0].x), &x, 1e-13, "the sweep");
    }
}

#[test]
fn restriction_on_two_by_two_cells_is_the_papers_matrix() {
    let expected = [
        [1.0, 0.5, 0.0, 0.5, 0.25, 0.0, 0.0, 0.0, 0.0],
        [0.0, 0.5, 1.0, 0.0, 0.25, 0.5, 0.0, 0.0, 0.0],
        [0.0, 0.0, 0.0, 0.5, 0.25, 0.0, 1.0, 0.5, 0.0],
        [0.0, 0.0, 0.0, 0.0, 0.25, 0.5, 0.0, 0.5, 1.0],
    ];
    let (mut cpu, _) = levels(&unit_box(&[2, 2]), &deep());
    let operators = cpu.levels.operators.clone();
    for column in 0..9 {
        cpu.outer[0].f.fill(0.0);
        cpu.outer[0].f[operators[0].layout.address([column % 3, column / 3, 0])] = 1.0;
        cpu.restrict_load(0, Restricted::Load).unwrap();
        let restricted = at_unknowns(&operators[1].addresses(), &cpu.outer[1].f);
        assert_eq!(restricted, expected.map(|row| row[column]));
    }
}
