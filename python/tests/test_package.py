"""Pictures, files, the command, and the code in the manual."""

import doctest
import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import ghostmg as gm

PYTHON = Path(__file__).parents[1]


@pytest.mark.parametrize("name", ["interval", "flower", "ball"])
def test_a_solution_is_drawn_summarised_and_written(name: str, tmp_path: Path) -> None:
    solution = gm.Solver(gm.Problem.example(name, cells=16)).solve()
    ax, u = solution.plot(Figure().subplots()), solution.u
    drawn = ax.lines[0].get_ydata() if u.ndim == 1 else ax.images[0].get_array()
    expected = u if u.ndim < 3 else u[:, :, 8]
    np.testing.assert_array_equal(np.ma.filled(np.asanyarray(drawn), np.nan), expected.T)
    assert f"flux {solution.report['boundaries'][0]['name']}" in solution._repr_html_()
    assert "converged" in repr(solution)
    solution.write(tmp_path / "u.npy")
    np.testing.assert_array_equal(np.load(tmp_path / "u.npy"), u)


def test_the_command_is_installed() -> None:
    command = [str(Path(sys.executable).with_name("ghostmg")), "solve", "--json", "--example"]
    done = subprocess.run([*command, "disk", "--cells", "16"], capture_output=True, check=True)
    assert json.loads(done.stdout)["converged"]
    failed = subprocess.run([*command, "dsk"], capture_output=True, check=False)
    assert failed.returncode == 2 and b"did you mean" in failed.stderr


def test_scipy_and_matplotlib_are_optional() -> None:
    code = (
        "import sys; sys.modules['scipy'] = sys.modules['matplotlib'] = None\n"
        "import ghostmg as gm\n"
        "solver = gm.Solver(gm.Problem.example('disk', cells=8))\n"
        "print(solver.solve().u.shape); solver.system()"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.stdout == "(9, 9)\n" and "pip install scipy" in done.stderr


def test_the_docstrings_are_true() -> None:
    failed, tried = doctest.testmod(gm)
    assert tried and not failed


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_code_of_a_page_runs(page: str) -> None:
    blocks = re.findall(r"```python\n(.*?)```", (PYTHON.parent / page).read_text(), re.DOTALL)
    assert blocks
    exec("".join(blocks), {})  # noqa: S102 - it is this project's own manual


@pytest.mark.parametrize("path", sorted(PYTHON.glob("examples/*.py")), ids=lambda path: path.stem)
def test_an_example_meets_its_own_checks(path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(sys, "argv", [str(path)])
    runpy.run_path(str(path), run_name="__main__")
