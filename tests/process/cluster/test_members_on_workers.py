"""One seed gives one result, wherever the members run and whatever happens to the workers."""

import os
import signal
import time
import tracemalloc
import warnings
from functools import cached_property
from pathlib import Path

import numpy as np
import psutil
import pytest

import dates
from dates.assimilation.particle.bootstrap import BootstrapPF
from dates.process.cluster import resident
from dates.process.cluster.connection import ClusterSettings, connect

pytestmark = pytest.mark.filterwarnings("ignore::dates.DatesWarning")
PATIENCE = 120


class Toy(dates.Model):
    """A nonlinear map. On a worker it notes each time it is built, and may have one mishap."""

    size: int = 6
    notes: Path | None = None
    mishap: str = ""
    driver: int = os.getpid()

    @cached_property
    def built(self):
        if self.notes and os.getpid() != self.driver:
            with (self.notes / "built").open("a") as file:
                print(os.getpid(), file=file)

    def step(self, states, now, dt):
        self.built  # noqa: B018
        if self.mishap and now == 6 and os.getpid() != self.driver:
            self.suffer()
        return 2 * np.sin(np.roll(states, 1, axis=1)) + 0.1 * states

    def suffer(self):
        try:
            (self.notes / "mishap").touch(exist_ok=False)
        except FileExistsError:
            return
        if self.mishap == "hang":
            time.sleep(10 * PATIENCE)
        os.kill(os.getpid(), getattr(signal, self.mishap))


def experiment(method, members=6, cycles=4, **model):
    return {
        "seed": 3,
        "model": Toy(error={"variance": 0.1}, **model),
        "observations": {"interval": 2.0, "indices": [0, 3], "variance": 0.5},
        "method": {"members": members} | ({"name": method} if type(method) is not dict else method),
        "process": {"cycles": cycles},
    }


def on(client, config, **keys):
    return config | {"process": config["process"] | {"scheduler": client, **keys}}


def assert_same(result, config, tolerance=0.0):
    expected = dates.run(config)
    assert set(result.data) == set(expected.data)
    for name in expected.data.data_vars:
        if expected.data[name].dtype.kind == "f":
            np.testing.assert_allclose(
                result.data[name], expected.data[name], tolerance, tolerance, err_msg=name
            )


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture(scope="module")
def shared():
    with connect(ClusterSettings(executor="dask", workers=2)) as client:
        yield client


@pytest.fixture
def client(shared):
    shared.wait_for_workers(2, PATIENCE)
    yield shared
    until(lambda: not shared.cluster.scheduler.tasks)
    assert not [name for name in shared.cluster.scheduler.worker_plugins if "dates" in name]


def test_a_local_cluster_listens_on_loopback_only(client):
    pids = [os.getpid(), *client.run(os.getpid).values()]
    sockets = [one for pid in pids for one in psutil.Process(pid).net_connections()]
    assert {one.laddr.ip for one in sockets if one.status == "LISTEN"} == {"127.0.0.1"}


@pytest.mark.parametrize(
    ("method", "size", "members"),
    [
        ("etkf", 6, 19),
        ("etkf", 5000, 7),  # Blocks of three members share a random sequence.
        ("enks", 6, 4),
        ("esmda", 6, 3),
        ("bootstrap_pf", 6, 19),
        ({"name": "bootstrap_pf", "jitter": 0.5}, 6, 5),
        ("optimal_pf", 5000, 8),
        ("iewpf", 5000, 5),
    ],
)
def test_workers_give_the_result_of_one_process(client, method, size, members):
    config = experiment(method, members, size=size)
    assert_same(dates.run(on(client, config)), config)


def test_given_observations_with_a_gap_and_one_at_the_start(client):
    config = experiment("optimal_pf")
    config["observations"] = [
        dates.Observation(0.0, [0.5], indices=[1], variance=0.1),
        dates.Observation(1.0, []),
        dates.Observation(2.5, [1.0, 0.0], operator=np.ones((2, 6)), variance=2.0),
        dates.Observation(3.0, [0.2], indices=[4], variance=0.1),
    ]
    assert_same(dates.run(on(client.scheduler.address, config)), config)


def test_quality_control_sees_particles_on_workers(client):
    config = experiment("optimal_pf", cycles=3)
    config["observations"] |= {"indices": [0, 2, 3], "outlier": 0.8, "withhold": [2]}
    result = dates.run(on(client, config))
    assert len(set(result.data["record_status"].values)) == 3
    assert_same(result, config)


def test_a_plug_in_filter_weighs_and_records_on_the_workers(client):
    class Tempered(BootstrapPF):
        def weigh(self, block, observation, context):
            context.record("process", os.getpid())
            return super().weigh(block, observation, context) / 2

    config = experiment(Tempered)
    ours, theirs = dates.run(config).data, dates.run(on(client, config)).data
    assert set(theirs["process"].values) <= set(client.run(os.getpid).values())
    np.testing.assert_array_equal(ours["analysis_mean"], theirs["analysis_mean"])


def test_members_can_be_read_during_the_run_or_stored(client):
    config = experiment("optimal_pf", cycles=2) | {"output": {"ensembles": True}}
    stored = dates.run(on(client, config))
    assert_same(stored, config)
    process = dates.AssimilationProcess.from_config(on(client, config) | {"output": {}})
    for cycle, expected in zip(process, stored.data["analysis_ensemble"], strict=True):
        np.testing.assert_array_equal(cycle.analysis.members, expected)
    with pytest.raises(dates.DatesError, match="output.ensembles"):
        cycle.analysis.members  # noqa: B018


def test_a_large_ensemble_is_never_on_the_driver(client, tmp_path):
    config = experiment("bootstrap_pf", members=120, cycles=2, size=25_000)
    config["observations"]["interval"] = 1.0
    stored = on(client, config) | {"output": {"folder": tmp_path, "checkpoint_seconds": 0}}
    for _ in dates.AssimilationProcess.from_config(stored):
        break  # This leaves a checkpoint, and everything compiled.
    tracemalloc.start()
    try:
        result = dates.resume(tmp_path, stored)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 120 * 25_000 / 2
    assert_same(result, config, 1e-12)  # Pooled moments are added in another order.


def test_models_are_built_once_and_history_does_not_grow(client, tmp_path):
    tasks, known = client.cluster.scheduler.tasks, []
    config = experiment("optimal_pf", members=4, cycles=14, notes=tmp_path)
    dates.AssimilationProcess.from_config(on(client, config)).run(
        lambda cycle: known.append(len(tasks))
    )
    assert sorted(map(int, (tmp_path / "built").read_text().split())) == sorted(
        client.run(os.getpid).values()
    )
    assert min(known[-4:]) < 40  # With their history, there would be 88 and more.


@pytest.mark.parametrize("method", ["etkf", "bootstrap_pf"])
def test_a_failed_member_keeps_its_number(client, method):
    config = experiment(method, 4) | {"truth": {"state": np.ones(6)}}
    config["model"] = {"name": "function", "function": lambda x: np.exp(x), "size": 6}
    config["prior"] = {"ensemble": np.outer([-1, -2, 800, -3], np.ones(6))}
    with pytest.raises(dates.NumericalError, match="Cycle 1: .*member 2 stopped being finite"):
        dates.run(on(client, config))
    config["process"] = {"cycles": 1, "failed_members": "drop"}
    assert_same(dates.run(on(client, config)), config)


@pytest.mark.parametrize(("first", "second"), [(True, False), (False, True)])
def test_a_run_resumes_with_or_without_workers(client, tmp_path, first, second):
    config = experiment("optimal_pf", members=8, cycles=5)
    stored = config | {"output": {"folder": tmp_path, "checkpoint_seconds": 0}}
    there = on(client, stored, workers=2)
    for cycle in dates.AssimilationProcess.from_config(there if first else stored):
        if cycle.number == 3:
            break
    assert not dates.load(tmp_path).config["process"].keys() & {"scheduler", "workers"}
    assert_same(dates.resume(tmp_path, there if second else stored), config)


def test_a_method_that_leaves_the_workers_idle_says_so(client):
    with pytest.warns(dates.DatesWarning, match="nothing to do"):
        dates.run({"preset": "nile", "process": {"scheduler": client, "cycles": 2}})


@pytest.mark.parametrize(
    ("method", "mishap"), [("etkf", "SIGKILL"), ("bootstrap_pf", "hang"), ("iewpf", "SIGSTOP")]
)
@pytest.mark.thorough
def test_a_worker_dies_or_hangs_in_a_forecast(client, tmp_path, method, mishap):
    config = experiment(method, members=8, notes=tmp_path, mishap=mishap)
    dates.run(on(client, experiment(method, cycles=1)))  # Imports are not to count as a hang.
    began = time.perf_counter()
    dates.run(on(client, experiment(method, cycles=1)))
    timeout = None if mishap == "SIGKILL" else 2 + 6 * (time.perf_counter() - began)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = dates.run(on(client, config, timeout=timeout))
    assert (tmp_path / "mishap").exists()
    assert any("given up" in str(one.message) for one in caught) == (timeout is not None)
    assert_same(result, config)


@pytest.mark.thorough
def test_workers_leave_join_and_all_die(client, tmp_path, monkeypatch):
    monkeypatch.setattr(resident, "_OLDEST", 4)
    scheduler, homes = client.cluster.scheduler, []

    def disturb(cycle):
        homes.append({part.worker for part in cycle.forecast.parts})
        if cycle.number == 1:
            client.cluster.scale(1)
            until(lambda: len(scheduler.workers) == 1)
        elif cycle.number in (3, 6):  # All states are lost: before any snapshot, and after one.
            ((address, pid),) = client.run(os.getpid).items()
            os.kill(pid, signal.SIGKILL)
            until(lambda: address not in scheduler.workers)
        if cycle.number == 6:
            client.cluster.scale(2)
            client.wait_for_workers(2, PATIENCE)

    config = experiment("optimal_pf", members=8, cycles=9)
    assert_same(dates.AssimilationProcess.from_config(on(client, config)).run(disturb), config)
    assert len(homes[2]) == 1 and len(homes[-1]) == 2
