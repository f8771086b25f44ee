import subprocess
import sys
import threading
from functools import cached_property
from pathlib import Path

import numpy as np
import pytest

import dates
from dates.process.cluster.shipping import pack, unpack

PLUG_IN = """
import dates

class Scale(dates.Model):
    size: int = 2
    factor: float = 2.0

    def step(self, states, time, dt):
        return self.factor * states
"""


class Locked(dates.Model):
    size: int = 2
    shift: float = 1.0

    @cached_property
    def lock(self):
        return threading.Lock()

    def step(self, states, time, dt):
        with self.lock:
            return states + self.shift


def test_a_fresh_interpreter_runs_plug_ins_and_local_classes(tmp_path):
    path = tmp_path / "scale.py"
    path.write_text(PLUG_IN)
    models = [dates.Model.from_config({"name": f"{path}:Scale", "factor": 3}), Locked(shift=5)]
    models[1].advance([0, 0], 0, 1)
    package = pack(models)
    path.unlink()
    code = (
        "import sys; from dates.process.cluster.shipping import unpack;"
        "print([m.step(2.0, 0, 1) for m in unpack(sys.stdin.buffer.read())])"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], input=package, capture_output=True, cwd=tmp_path
    )
    assert done.stdout.decode().strip() == "[6.0, 7.0]", done.stderr.decode()


def test_a_changed_plug_in_is_refused(tmp_path):
    path = tmp_path / "scale.py"
    path.write_text(PLUG_IN)
    model = dates.Model.from_config(f"{path}:Scale")
    path.write_text(PLUG_IN.replace("2.0", "4.0"))
    with pytest.raises(dates.ConfigError, match="has changed"):
        pack(model)


def test_shared_objects_travel_by_name_and_paths_become_absolute():
    ours, theirs = dates.Space.ring(4), dates.Space.ring(4)
    batch = dates.Observation(1.0, [2.0], indices=[3], variance=1.0).on(ours)
    copy, path = unpack(pack((batch, Path("a.txt")), {"space": ours}), {"space": theirs})
    assert copy.operator.space is theirs
    assert copy.log_likelihood(np.arange(4.0)) == batch.log_likelihood(np.arange(4.0))
    assert path == Path.cwd() / "a.txt"


def test_what_cannot_travel_gets_a_remedy():
    with pytest.raises(dates.ConfigError, match=r"cannot be sent.*file\.py:name"):
        pack(threading.Lock())


def test_a_missing_extra_gives_the_line_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(dates.ConfigError, match=r"-m pip install .*distributed>="):
        dates.run({"preset": "lorenz63", "process": {"executor": "dask"}})
