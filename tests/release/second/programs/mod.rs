//! The release's Rust programs, against what they printed. They are unchanged, except that `main`
//! is public and `large_grid` has its argument written in.

mod capacitance;
mod device_steps;
mod heat_steps;
mod large_grid;
#[cfg(feature = "mpi")]
mod many_ranks;
mod pressure_projection;
mod readme;
mod tour;

use crate::printed::assert_printed;

/// This program needs `mpirun`, so it is only compiled.
#[cfg(feature = "mpi")]
const _: fn() -> Result<(), Box<dyn std::error::Error>> = many_ranks::main;

#[test]
fn readme_and_tour() {
    readme::main().unwrap();
    assert_printed("second::programs::readme", "flux through the rim: Some(-8.04243)");
    tour::main().unwrap();
}

#[test]
fn capacitance() {
    capacitance::main().unwrap();
    let printed = "capacitance 104.6358 pF/m closed form 104.6362 pF/m";
    assert_printed("second::programs::capacitance", printed);
}

#[test]
fn heat_steps() {
    heat_steps::main().unwrap();
    let printed = "
        step s  mass        lowest °C  mean °C
             2  Consistent      20.00    53.32
             2  Lumped          20.00    53.32
         0.002  Consistent     -17.03    20.74
         0.002  Lumped          20.00    20.80";
    assert_printed("second::programs::heat_steps", printed);
}

#[test]
fn large_grid() {
    large_grid::main().unwrap();
    let printed = "
        iteration 0: residual 1.0e0
        iteration 0: residual 1.4e-3
        iteration 1: residual 1.1e-5
        iteration 2: residual 1.0e-7
        33585 unknowns in * s on the *
        L2 error 7.09e-5";
    assert_printed("second::programs::large_grid", printed);
}

#[test]
fn pressure_projection() {
    pressure_projection::main().unwrap();
    let printed = "
        time  div w    div v    v·n on the cylinder
           0  7.0e-1  4.4e-3  1.8e-2
        0.05  7.0e-1  4.4e-3  1.8e-2
         0.1  7.0e-1  4.4e-3  1.8e-2";
    assert_printed("second::programs::pressure_projection", printed);
}

/// Whether a step stays on the device depends on the adapter.
#[test]
fn device_steps() {
    let printed = "
        time  loss at the shore  iterations  stayed on the device
           2           0.000018           2  *
           4           0.000864           2  *
           6           0.005325           2  *
           8           0.011723           2  *
          10           0.017242           2  *";
    crate::with_adapter(|| {
        device_steps::main().unwrap();
        assert_printed("second::programs::device_steps", printed);
    });
}
