"""Periodic faces, on a grid and on an image."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ghostmg as gm


def test_a_wave_has_one_value_on_both_faces() -> None:
    wave = "sin(2*pi*x + 1) * cos(2*pi*y)"
    problem = gm.Problem(
        min=[0, 0], max=[1, 1], cells=65, periodic=["x", "y"], reaction=1,
        source=f"(1 + 8*pi^2) * {wave}", exact=wave,
    )  # fmt: skip
    solution = gm.Solver(problem).solve()
    assert_array_equal(solution.u[0], solution.u[-1])
    assert solution.report["error"]["max"] < 2e-3


def test_a_periodic_face_takes_no_condition() -> None:
    with pytest.raises(ValueError, match='"xmin" is periodic'):
        gm.Problem(min=[0], max=[1], cells=8, periodic="x", boundary=gm.Dirichlet(0, on="xmin"))


def test_voxels_are_joined_across_the_seam() -> None:
    # The two columns touch only across the seam, and each reaches one plate.
    labels = np.zeros((5, 4), np.uint8)
    labels[0, :3] = labels[-1, 1:] = 1
    plates = [gm.Dirichlet(1, on="ymin", name="hot"), gm.Dirichlet(0, on="ymax")]
    fluxes = [
        gm.Solver(
            gm.Problem(image=image, periodic=axes, material=gm.Material(label=1), boundary=plates)
        )
        .solve()
        .flux("hot")
        for image, axes in [(labels, "x"), (np.roll(labels, 2, axis=0), "")]
    ]
    assert fluxes[0] > 0.25
    assert_allclose(fluxes[0], fluxes[1], rtol=1e-4)


def test_layers_give_their_tensor() -> None:
    labels = np.zeros((8, 5), np.uint8)
    labels[:4] = 1
    report = gm.effective(labels, {0: 1.0, 1: 3.0}, periodic=True)
    assert_allclose(report["tensor"], np.diag([1.5, 2.0]), atol=1e-6)
