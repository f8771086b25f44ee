import subprocess
import sys

import numpy as np
import pytest

from dates.models import Lorenz96, Prior
from dates.models.qg import library
from dates.models.qg.model import QG
from dates.utility.errors import ConfigError, DatesWarning, NumericalError

SHORT = {"name": "spin_up", "spin_up": 50, "spacing": 5, "samples": 20}


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("DATES_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def draw(count=18, **keys):
    model = QG(nx=33, core="scipy", **keys)
    return Prior.from_config(SHORT).sample(model, np.random.default_rng(0), count)


def test_snapshots_are_the_run_from_rest(core):
    model = QG(nx=33, core=core, dt=2.5)
    expected = [model.advance(np.zeros(33**2), 0, time) for time in (300, 310)]
    np.testing.assert_allclose(library.snapshots(model, 300, 10, 2), expected, rtol=1e-7)


def test_members_differ_from_each_other_and_from_the_truth(rng):
    model, prior = QG(nx=33, core="scipy"), Prior.from_config(SHORT)
    members = prior.sample(model, rng, 18)
    truths = [prior.sample_truth(model, rng) for _ in range(20)]
    assert len(np.unique(members, axis=0)) == 18
    assert len(np.unique([*members, *truths], axis=0)) == 20
    mean, covariance = prior.moments(model, rng)
    np.testing.assert_allclose(mean, members.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(covariance.diagonal(), members.var(axis=0, ddof=1), atol=1e-12)


def test_the_cache_is_used_for_the_same_dynamics_only(cache, monkeypatch):
    first = draw()
    assert not np.array_equal(draw(rossby=1e-5), first)
    monkeypatch.setattr(library, "_run", None)
    np.testing.assert_array_equal(draw(error={"variance": 1.0}), first)
    assert len(list(cache.iterdir())) == 2


@pytest.mark.parametrize("length", [0, 50, 5000])
def test_a_damaged_file_is_replaced(cache, length):
    first = draw()
    (path,) = cache.iterdir()
    whole = path.read_bytes()
    path.write_bytes(whole[:length])
    np.testing.assert_array_equal(draw(), first)
    assert path.read_bytes() == whole


def test_an_unwritable_cache_costs_only_a_warning(cache):
    cache.write_text("A file is in the way.")
    with pytest.warns(DatesWarning, match="DATES_CACHE"):
        assert draw().shape == (18, 33**2)


def test_processes_may_spin_up_at_once(cache):
    script = (
        "from dates.models.qg.model import QG; from dates.models.qg.library import snapshots;"
        "print(abs(snapshots(QG(nx=33, core='scipy'), 50, 5, 20)).sum())"
    )
    runs = [subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) for _ in "ab"]
    sums = [np.float32(run.communicate()[0]) for run in runs]
    (path,) = cache.iterdir()
    assert sums == [np.abs(np.load(path)).sum()] * 2


def test_a_terminal_sees_a_progress_bar(monkeypatch, capsys):
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    draw()
    assert tuple(capsys.readouterr()) == ("", "")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    draw(rossby=0.0)
    out, err = capsys.readouterr()
    assert not out
    assert "Spinning up" in err


def test_the_folder_is_the_users_own(monkeypatch, tmp_path):
    monkeypatch.delenv("DATES_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert library.cache_folder() == tmp_path / "dates"


def test_the_coarsest_grid_survives_its_whole_spin_up(fortran, rng):
    model = QG(nx=33)
    members = Prior.from_config(model.default_prior()).sample(model, rng, 20)
    assert 2 < members.std(axis=0).mean() < 10


def test_failures_name_the_setting(cache):
    with pytest.raises(ConfigError, match=r"prior\.samples: .* samples = 22"):
        draw(19)
    with pytest.raises(ConfigError, match="climatology"):
        Prior.from_config(SHORT).check(Lorenz96())
    with pytest.raises(NumericalError, match=r"spin-up .* model\.dt"):
        draw(rossby=10.0)
    assert not cache.exists()
