//! The functions that read and write files, and an array that the release wrote.

use std::fs;

use ghostmg::*;

use super::frozen;
use super::library::{disk, measure, solve, tetrahedron};
use crate::assert_near;

/// The shape, the order and the values of a `.npy` file of doubles.
fn array(path: &std::path::Path) -> (Vec<u64>, npyz::Order, Vec<f64>) {
    let file = npyz::NpyFile::new(fs::File::open(path).unwrap()).unwrap();
    (file.shape().to_vec(), file.order(), file.into_vec().unwrap())
}

#[test]
fn a_problem_file_takes_parameters_and_options() -> Result<()> {
    let text = fs::read_to_string(frozen("problems/disk.toml")).unwrap();
    let opened = ProblemFile::open(frozen("problems/disk.toml"))?;
    for mut file in [opened, ProblemFile::parse(&text)?, ProblemFile::example("disk")?] {
        file.set("radius", "0.6 / 2")?;
        file.set_option("cells", "40")?;
        file.set_option("max-iterations", "17")?;
        assert_eq!(file.options().max_iterations, 17);
        assert_near(solve(&file.problem()?)?.report().volume, 0.09 * std::f64::consts::PI, 2e-3);
    }
    let examples: Vec<(&'static str, &'static str)> = ProblemFile::examples().collect();
    for name in "interval rectangle disk annulus flower leaf hourglass ball torus gyroid".split(' ')
    {
        assert!(examples.iter().any(|example| example.0 == name), "{name}");
    }
    Ok(())
}

#[test]
fn the_array_of_the_release_is_written_again_and_read_back() -> Result<()> {
    let (folder, file) =
        (tempfile::tempdir().unwrap(), ProblemFile::open(frozen("data/oval.toml"))?);
    let path = folder.path().join("u.npy");
    Solver::new(&file.problem()?, &file.options())?.solve()?.write(&path)?;
    let (now, then) = (array(&path), array(&frozen("data/oval.npy")));
    assert_eq!((now.0, now.1), (then.0, then.1));
    for (now, then) in now.2.iter().zip(&then.2) {
        assert!((now - then).abs() < 1e-8 || now.is_nan() && then.is_nan(), "{now} {then}");
    }

    // With a reaction of 1, the plane is its own source.
    let source = Field::from_file(frozen("data/oval.npy"))?;
    let again = file.problem()?.reaction(1.0).source(source);
    let solution = Solver::new(&again, &file.options())?.solve()?;
    assert_near(solution.value([0.5, 0.25]).unwrap(), 1.25, 1e-8);
    Ok(())
}

#[test]
fn every_result_file_is_written() -> Result<()> {
    let (folder, mut solver) =
        (tempfile::tempdir().unwrap(), Solver::new(&disk(16)?, &Options::default())?);
    let solution = solver.solve()?;
    let written = |name: &str| {
        String::from_utf8_lossy(&fs::read(folder.path().join(name)).unwrap()).into_owned()
    };
    for name in ["u.vti", "u.csv", "u.png"] {
        solution.write(folder.path().join(name))?;
    }
    for name in ["u", "gradient", "level_set", "mask"] {
        assert!(written("u.vti").contains(&format!("Name=\"{name}\"")), "{name}");
    }
    assert!(written("u.csv").starts_with("x,y,u,du_dx,du_dy") && written("u.png").contains("IHDR"));
    assert!(matches!(solution.write(folder.path().join("no/u.csv")), Err(Error::Write { .. })));

    solver.system()?.write(folder.path())?;
    for name in ["matrix.mtx", "rhs.mtx", "nodes.mtx"] {
        assert!(written(name).starts_with("%%MatrixMarket matrix"), "{name}");
    }
    Ok(())
}

#[test]
fn every_geometry_file_is_read() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    fs::write(path("a.csv"), "x,y\n-0.8,-0.8\n0.8,-0.8\n0,0.8\n").unwrap();
    assert_near(measure(2, Shape::from_file(path("a.csv"))?)?, 1.28, 0.01);

    let facets = tetrahedron().map(|corners| {
        let vertices = corners.map(|[x, y, z]| format!("vertex {x} {y} {z}\n")).concat();
        format!("facet normal 0 0 0\nouter loop\n{vertices}endloop\nendfacet\n")
    });
    fs::write(path("a.stl"), format!("solid a\n{}endsolid a\n", facets.concat())).unwrap();
    assert_near(measure(3, Shape::from_file(path("a.stl"))?)?, 1.6_f64.powi(3) / 6.0, 0.06);

    // Dark is inside, and the first row is at the top.
    let mask = png::Encoder::new(fs::File::create(path("a.png")).unwrap(), 40, 40);
    mask.write_header()
        .unwrap()
        .write_image_data(&[vec![0; 400], vec![255; 1200]].concat())
        .unwrap();
    let top =
        Shape::from_file(path("a.png"))?.intersection(Shape::half_space([0.0; 2], [0.0, -1.0])?);
    assert_near(measure(2, top)?, 1.0, 0.01);

    // The array holds x - 0.3, and negative is inside.
    let plane =
        Problem::new(*disk(8)?.grid()).boundary(Boundary::dirichlet(Field::formula("x - 0.3")?));
    solve(&plane)?.write(path("a.npy"))?;
    assert_near(measure(2, Shape::from_file(path("a.npy"))?)?, 2.6, 0.01);

    let file = r#"
        version = 1
        grid = { min = [-1, -1], max = [1, 1], cells = [80, 60] }
        equation = { reaction = 1, source = { file = "a.npy" } }
        [domain]
        triangle = { file = "a.csv", scale = 0.5, translate = [0.5, 0], invert = true }
        square = { polygon = [[-0.95, -0.95], [0.95, -0.95], [0.95, 0.95], [-0.95, 0.95]] }
    "#;
    fs::write(path("a.toml"), file).unwrap();
    assert_near(solve(&ProblemFile::open(path("a.toml"))?.problem()?)?.report().volume, 3.29, 0.01);
    Ok(())
}
