//! The added functions that read files, and the arrays that the release wrote.

use std::fs;
use std::path::Path;

use ghostmg::*;

use super::frozen;
use crate::assert_near;
use crate::first::library::measure;

/// The shape, the order and the values of a `.npy` file of doubles.
fn array(path: &Path) -> (Vec<u64>, npyz::Order, Vec<f64>) {
    let file = npyz::NpyFile::new(fs::File::open(path).unwrap()).unwrap();
    (file.shape().to_vec(), file.order(), file.into_vec().unwrap())
}

#[test]
fn the_arrays_of_the_release_are_written_again_and_read_back() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    for name in ["sleeve", "scan"] {
        let mut file = ProblemFile::open(frozen(&format!("data/{name}.toml")))?;
        file.set_ranks(&Ranks::default());
        let (path, released) = (folder.path().join("u.npy"), frozen(&format!("data/{name}.npy")));
        let problem = file.problem()?;
        Solver::new(&problem, &file.options())?.solve()?.write(&path)?;
        let (now, then) = (array(&path), array(&released));
        assert_eq!((now.0, now.1), (then.0, then.1));
        for (now, then) in now.2.iter().zip(&then.2) {
            assert!((now - then).abs() < 1e-9 || now.is_nan() && then.is_nan(), "{now} {then}");
        }

        // As the exact solution, the array gives no error at the nodes.
        let again = problem.exact(Field::from_file_at(released, Samples::Nodes)?);
        let solution = Solver::new(&again, &file.options())?.solve()?;
        assert_near(solution.report().error.unwrap().max, 0.0, 1e-9);
    }
    Ok(())
}

#[test]
fn a_formula_may_use_the_parameters_of_a_file() -> Result<()> {
    let file = ProblemFile::example("disk")?;
    let left = Shape::new(file.formula("x - radius")?);
    assert_near(measure(2, left)?, 2.8, 1e-9);
    Ok(())
}

#[test]
fn images_and_masks_are_read() -> Result<()> {
    let raw = Image::from_raw_file(frozen("data/scan.raw"), [14, 13, 12], "uint8")?;
    let labels = fs::read(frozen("data/scan.raw")).unwrap();
    assert_eq!(raw.shares(3), Image::new([14, 13, 12], &labels, Order::Fortran)?.shares(3));

    let path = frozen("data/slice.npy");
    for image in [Image::from_file(&path)?, Image::from_file_on(&path, &Ranks::default())?] {
        assert_eq!(image.shape(), [48, 40]);
        assert_eq!(image.shares(3), Some(vec![(0.0, 0.25), (1.0, 0.5), (2.0, 0.25)]));
    }
    let sampling = Sampling::default().level(1.5).samples(Samples::Cells);
    assert_near(measure(2, Shape::from_file_with(&path, sampling)?)?, 3.0, 0.05);
    Ok(())
}
