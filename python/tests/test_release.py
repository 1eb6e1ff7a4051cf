"""Programs written against a release still run. If one fails, mend the package, not the program."""

import runpy
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pytest


def run(name: str) -> dict[str, Any]:
    """Runs a program with no arguments, and returns its variables."""
    path = str(Path(__file__).with_name("released") / f"{name}.py")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", [path])
        return runpy.run_path(path, run_name="__main__")


@pytest.mark.parametrize("name", ["capacitance_matrix", "preconditioner", "tortuosity"])
def test_a_released_example_meets_its_own_checks(name: str) -> None:
    run(name)


def test_the_released_readme_gives_its_answers() -> None:
    solution = run("readme")["solution"]
    assert solution.u.shape == (513, 513)
    assert solution.value([0, 0]) == pytest.approx(0.64, abs=1e-5)
    assert solution.flux("rim") == pytest.approx(-8.04243, abs=1e-5)


def test_the_released_manual_gives_its_answers() -> None:
    names = run("manual")
    assert names["solution"].flux("pipe") == pytest.approx(423.742, rel=1e-3)
    assert not names["failed"]
    matrix, rhs = names["matrix"], names["rhs"]
    for u in [names["u"], names["both"][:, 0]]:
        assert np.linalg.norm(rhs - matrix @ u) < 1e-8 * np.linalg.norm(rhs)
