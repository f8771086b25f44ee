import os

import numpy as np
import pytest

from dates.models.qg import fortran_core


@pytest.fixture
def fortran():
    """The compiled core. With DATES_FORTRAN=1, as in CI, it is an error to lack it."""
    if fortran_core.extension() is None:
        assert os.environ.get("DATES_FORTRAN") != "1", "the Fortran core was not built"
        pytest.skip("the Fortran core was not built")
    return fortran_core.extension()


@pytest.fixture(params=["fortran", "scipy"])
def core(request):
    if request.param == "fortran":
        request.getfixturevalue("fortran")
    return request.param


@pytest.fixture
def eddies(rng):
    """Make smooth random fields, zero on the boundary, one a row."""

    def make(points, count=1):
        waves = np.sin(np.pi * np.outer(np.arange(1, 9), np.linspace(0, 1, points)))
        waves[:, -1] = 0
        return (waves.T @ rng.standard_normal((count, 8, 8)) @ waves).reshape(count, -1)

    return make
