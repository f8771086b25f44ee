import pytest

from dates.process.studies.sweep import Sweep
from dates.process.studies.tune import Tuning

PLUG_IN = '''
import os, signal, time
from pathlib import Path

import dates


class Nudging(dates.EnsembleFilter):
    """Move each observed variable part of the way to its observation, or misbehave."""

    gain: float = 0.5
    trouble: str = "none"
    once: str = ""

    def analyse(self, ensemble, observation, context):
        if self.trouble != "none" and not (self.once and Path(self.once).exists()):
            if self.once:
                Path(self.once).touch()
            if self.trouble == "raise":
                raise KeyError("my mistake")
            if self.trouble == "interrupt":
                raise KeyboardInterrupt
            if self.trouble == "sleep":
                time.sleep(600)
            if self.trouble == "nan":
                return ensemble * float("nan")
            if self.trouble in ("die", "freeze"):
                os.kill(os.getpid(), signal.SIGKILL if self.trouble == "die" else signal.SIGSTOP)
            while self.trouble == "wait" and Path(self.once).exists():
                time.sleep(0.02)
        misfit = observation.values - observation.predict(ensemble)
        return ensemble + self.gain * observation.adjoint(ensemble, misfit)
'''


@pytest.fixture
def plug_in(tmp_path):
    """The file of a user's filter."""
    path = tmp_path / "my_filter.py"
    path.write_text(PLUG_IN)
    return path


@pytest.fixture
def short():
    """Make the configuration of a short study in this process."""

    def make(folder=None, process=(), **tables):
        process = {"cycles": 30, "burn_in": 5, "workers": 1, **dict(process)}
        output = {"output": {"folder": folder}} if folder else {}
        return {"preset": "lorenz63", "process": process, **output, **tables}

    return make


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes longer than the runs of these tests."""
    monkeypatch.setattr(Sweep, "_illustrate", lambda *_: None)
    monkeypatch.setattr(Tuning, "_illustrate", lambda *_: None)
