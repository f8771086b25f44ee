import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    """Keep spin-ups out of the user's own cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DATES_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def reference_data():
    """The folder of other people's files and results."""
    folder = os.environ.get("DATES_REFERENCE_DATA")
    if not folder:
        pytest.skip("DATES_REFERENCE_DATA is not set")
    return Path(folder)


@pytest.fixture
def rng():
    return np.random.default_rng(0)
