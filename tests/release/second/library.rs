//! The added functions that need no files, on problems with known answers. The recorded reports
//! cover materials, conductors and periodic faces further.

use std::f64::consts::PI;
use std::ops::ControlFlow;

use ghostmg::*;

use crate::assert_near;
use crate::first::library::{disk, measure, tetrahedron};

fn solver(problem: &Problem) -> Result<Solver> {
    let mut options = Options::default();
    (options.backend, options.tolerance) = (Backend::Cpu, Tolerance::Relative(1e-12));
    Solver::new(problem, &options)
}

fn square() -> Result<Problem> {
    Ok(Problem::new(Grid::new([0.0, 0.0], [1.0, 1.0], 8)?))
}

#[test]
fn materials_powers_and_conductors_keep_their_totals() -> Result<()> {
    // A flux of 2 crosses resistances of 0.3 / 0.1, 0.25 and 0.7.
    let paste = Material::region(|[x, ..]: Point| x - 0.3).named("paste");
    let wall = (square()?.periodic(1))
        .material(paste.clone().diffusion(0.1).reaction(0.0).source(0.0).contact(0.25))
        .boundary(Boundary::dirichlet(0.0).on("xmax"));
    for inflow in [Boundary::power(2.0), Boundary::floating(2.0)] {
        let mut solver = solver(&wall.clone().boundary(inflow.on("xmin")))?;
        let report = solver.solve()?.report().clone();
        assert_near(report.boundaries[1].value.unwrap(), 7.9, 1e-8);
        assert_near(report.materials[0].mean, 4.9, 1e-8);
        // The jump gives the nodes on both sides of the interface a second value.
        assert_eq!(solver.split_nodes().len(), 18);
        assert_eq!(solver.buffer_len(), 81 + 18);
    }
    let cylinder = square()?.axisymmetric().material(paste.power(3.0)).point([0.6, 0.4], 1.0);
    let solution = solver(&cylinder.boundary(Boundary::dirichlet(0.0).named("skin")))?.solve()?;
    assert_near(solution.report().volume, PI, 1e-12);
    assert_near(solution.flux("skin").unwrap(), -4.0, 1e-8);
    Ok(())
}

#[test]
fn arrays_and_batches_hold_a_plane() -> Result<()> {
    // u = x + 10 y, with a reaction of 1.
    let inflow = Field::batched_with_normal(|_, normals, out| {
        out.iter_mut().zip(normals).for_each(|(flux, n)| *flux = n[0] + 10.0 * n[1]);
    });
    for source in [
        Field::array_at([2, 2], vec![0.0, 10.0, 1.0, 11.0], Samples::Nodes)?,
        Field::from_slice([2, 2], &[0.0, 1.0, 10.0, 11.0], Order::Fortran, Samples::Nodes)?,
        Field::batched(|points, out| {
            out.iter_mut().zip(points).for_each(|(u, at)| *u = at[0] + 10.0 * at[1]);
        }),
    ] {
        let problem = square()?.reaction(1.0).source(source);
        let solution = solver(&problem.boundary(Boundary::neumann(inflow.clone())))?.solve()?;
        let (at, mut values, mut gradients) =
            ([[0.3, 0.2, 0.0], [2.0, 0.0, 0.0]], [0.0; 2], [[0.0; 3]; 2]);
        solution.values(&at, &mut values)?;
        solution.gradients(&at, &mut gradients)?;
        assert_near(values[0], 2.3, 1e-8);
        assert_near(gradients[0][1], 10.0, 1e-8);
        assert!(values[1].is_nan() && gradients[1][0].is_nan());
        for (order, second) in [(Order::C, 1.25), (Order::Fortran, 0.125)] {
            let mut array = [0.0; 81];
            solution.copy_to(&mut array, order)?;
            assert_near(array[1], second, 1e-8);
        }
    }
    Ok(())
}

#[test]
fn a_solver_lends_its_operator_and_takes_new_coefficients() -> Result<()> {
    let mut solver = solver(&disk(48)?)?;
    let (system, count, first) = (solver.system()?, solver.unknowns(), solver.solve()?);
    assert!(solver.nodes() == system.nodes && solver.device().is_none());
    let (mut u, mut out, mut calls) = (vec![0.0; count], vec![0.0; count], 0);
    solver.solve_system_with(&system.rhs, &mut u, |_| {
        calls += 1;
        ControlFlow::Continue(())
    })?;
    assert!(calls > 0 && solver.solve_system(&system.rhs, &mut u)?.converged);
    solver.apply(&u, &mut out)?;
    out.iter().zip(&system.rhs).for_each(|(&found, &rhs)| assert_near(found, rhs, 1e-10));
    let middle = system.nodes.iter().position(|&node| node == [24, 24, 0]).unwrap();
    let centre = first.value([0.0, 0.0]).unwrap();
    assert_near(u[middle], centre, 1e-9);
    solver.precondition(&system.rhs, &mut out)?;
    assert_near(out[middle], centre, 0.05);

    let assert_share = |solver: &mut Solver, share: f64| {
        assert_near(solver.solve().unwrap().value([0.0, 0.0]).unwrap(), share * centre, 1e-8);
    };
    solver.set_guess(&first)?;
    solver.set_coefficients(4.0, 0.0)?;
    assert_share(&mut solver, 0.25);
    solver.set_reaction(1e12)?;
    assert_share(&mut solver, 0.0);
    solver.set_reaction(0.0)?;
    solver.set_diffusion(2.0)?;
    assert_share(&mut solver, 0.5);
    solver.set_load(&system.rhs.iter().map(|load| 3.0 * load).collect::<Vec<_>>())?;
    assert_share(&mut solver, 1.5);
    Ok(())
}

#[test]
fn layers_conduct_in_series_and_in_parallel() -> Result<()> {
    let image = Image::new([2, 2], &[0u16, 0, 700, 700], Order::C)?.voxel([2.0, 1.0])?.refine(2);
    assert_eq!((image.shape(), image.shares(1)), (&[2, 2][..], None));
    assert_eq!(image.shares(2), Some(vec![(0.0, 0.5), (700.0, 0.5)]));
    let voxels = Problem::on_image(&image)?
        .material(Material::labels(0.0..=0.0))
        .material(Material::labels(1.0..=900.0).diffusion(3.0));
    let cells = square()?.diffusion(Field::by_cell([2, 1], &[1.0, 3.0], Order::C)?);
    let mut asked = EffectiveOptions::default();
    asked.tolerance = 1e-10;
    for (problem, solves) in [(&voxels, 4), (&cells, 2)] {
        let mut last = None;
        let report = effective_with(problem, &asked, |now| {
            last = Some((now.axis, now.done + 1, now.total));
            ControlFlow::Continue(())
        })?;
        assert_eq!(last, Some(("y", solves, solves)));
        assert_near(report.axes[0].value, 1.5, 1e-9);
        assert_near(report.axes[1].value, 2.0, 1e-9);
        let stopped = effective_with(problem, &asked, |_| ControlFlow::Break(()));
        assert!(matches!(stopped, Err(Error::Cancelled)));
    }
    (asked.axes, asked.bound) = (vec![0], Bound::Lower);
    let [axis] = &effective(&voxels, &asked)?.axes[..] else { panic!("one axis") };
    assert_eq!((axis.lower, axis.upper), (Some(axis.value), None));
    assert_near(solver(&voxels.between_plates(0)?)?.solve()?.flux("inlet").unwrap(), 0.75, 1e-9);
    Ok(())
}

#[test]
fn the_added_shapes_have_their_measures() -> Result<()> {
    let ring = |half: f64| [[-half, -half], [half, -half], [half, half], [-half, half]];
    assert_near(measure(2, Shape::rings(&[ring(0.8), ring(0.4)])?)?, 1.92, 1e-9);
    let left = Shape::array([2, 2], vec![0.0, 0.0, 4.0, 4.0], Samples::Nodes, Some(1.0))?;
    assert_near(measure(2, left)?, 1.0, 1e-9);

    let faces = tetrahedron();
    let part = Shape::mesh_of_groups([("base", &faces[..1]), ("rest", &faces[1..])])?;
    let problem = Problem::new(Grid::new([-1.0; 3], [1.0; 3], 10)?)
        .domain("part", part)
        .boundary(Boundary::dirichlet(0.0).on("part.base"));
    assert_near(solver(&problem)?.solve()?.report().boundaries[0].measure, 1.28, 1e-6);
    Ok(())
}
