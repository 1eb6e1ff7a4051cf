"""What the tests share."""

import os
from collections.abc import Callable
from typing import Any

import pytest

import ghostmg as gm


@pytest.fixture
def disk() -> Callable[..., gm.Problem]:
    """Makes the problem whose solution is 0.64 - x² - y², with any of its arguments changed."""

    def make(**changes: Any) -> gm.Problem:
        arguments: dict[str, Any] = {
            "min": [-1, -1],
            "max": [1, 1],
            "cells": 64,
            "domain": {"disk": "hypot(x, y) - 0.8"},
            "source": 4,
            "boundary": [gm.Dirichlet(0, name="rim")],
        }
        return gm.Problem(**(arguments | changes))

    return make


@pytest.fixture(params=["cpu", "gpu"])
def backend(request: pytest.FixtureRequest) -> str:
    """Each back end that this machine has."""
    if request.param == "gpu" and not gm.devices():
        assert os.environ.get("GHOSTMG_REQUIRE_GPU") != "1", "there is no adapter"
        pytest.skip("there is no adapter")
    return str(request.param)
