"""Scans, and their effective conductivity."""

from pathlib import Path
from typing import Any

import numpy as np
import pytest

import ghostmg as gm


def layers(low: float = 0, high: float = 1) -> Any:
    """Layers one voxel thick, across x."""
    return np.where(np.indices((8, 5, 6))[0] % 2, high, low)


@pytest.mark.parametrize(
    ("dtype", "low", "high"),
    [("?", 0, 1), ("u1", 0, 255), (">u2", 3, 600), ("i8", -1, 70000), ("f4", 0.5, 2)],
)
@pytest.mark.parametrize("order", "CF")
def test_layers_conduct_in_series_and_in_parallel(
    dtype: str, low: float, high: float, order: Any
) -> None:
    labels = layers(low, high).astype(dtype, order=order)
    report = gm.effective(labels, phases={low: 1, high: 100}, tolerance=1e-8)
    assert report["cells"] == [8, 5, 6]
    for axis, exact in zip(report["axes"], [200 / 101, 50.5, 50.5], strict=True):
        assert [axis["lower"], axis["upper"]] == pytest.approx([exact] * 2, rel=1e-6)


def test_a_file_ranges_one_bound_and_no_path(tmp_path: Path, backend: str) -> None:
    np.save(tmp_path / "a.npy", layers(7, 200))
    report = gm.effective(
        tmp_path / "a.npy",
        {(0, 89): 3, 200: 0},
        axis="xz",
        bound="lower",
        refine=2,
        backend=backend,
    )
    across, along = report["axes"]
    assert (report["backend"], report["cells"], report["fraction"]) == (backend, [16, 10, 12], 0.5)
    assert (across["value"], across["tortuosity"]) == (0, None)
    assert [along["value"], along["tortuosity"]] == pytest.approx([1.5, 1], rel=1e-4)


def test_a_problem_on_a_scan_takes_any_condition(backend: str) -> None:
    problem = gm.Problem(
        image=gm.Image(layers(), voxel=0.5),
        material=[gm.Material(label=0, diffusion=lambda x, y, z: 2), gm.Material(label=1)],
        boundary=[gm.Dirichlet(0, on="xmin"), gm.Neumann(1, on="xmax")],
    )
    assert gm.Solver(problem, backend=backend).solve().u[-1] == pytest.approx(3, rel=1e-4)
    assert gm.effective(problem, axis="x")["axes"][0]["value"] == pytest.approx(4 / 3, rel=1e-4)


def test_a_coefficient_by_cell_is_not_smoothed() -> None:
    problem = gm.Problem([0, 0, 0], [8, 5, 6], 8, diffusion=gm.ByCell(layers(1, 100)))
    assert gm.effective(problem, axis="x")["axes"][0]["value"] == pytest.approx(200 / 101, rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"phases": None}, "which labels conduct"),
        ({"phases": {7: 1}}, "phase 7"),
        ({"phases": {0: -1}}, "negative"),
        ({"axis": "w"}, "axis"),
        ({"bound": "mean"}, "both"),
        ({"refine": 0}, "refine"),
        ({"sample": np.zeros(4)}, "2 or 3 axes"),
        ({"sample": "none.tif"}, "none.tif"),
    ],
)
def test_a_mistake_is_named(changes: dict[str, Any], cause: str) -> None:
    with pytest.raises(ValueError, match=cause):
        gm.effective(**({"sample": layers(), "phases": {0: 1}} | changes))


def test_too_few_iterations_are_no_answer() -> None:
    labels = np.random.default_rng(0).random((30, 30, 30)) < 0.5
    with pytest.raises(gm.NotConverged):
        gm.effective(labels, {0: 1}, tolerance=1e-13, max_iterations=1)
