"""Studies on local processes and on Dask workers, which die, hang and join."""

import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import dates
from dates.process.studies import dask_workers
from dates.process.studies.tasks import execute_packed

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::dates.DatesWarning")

GAINS = {"method.gain": [0.6, 0.8, 1.0], "repeats": 2}


def scores(config):
    return dates.sweep(config).table.drop(columns="seconds")


@pytest.fixture
def nudging(short, plug_in, tmp_path):
    """Make a sweep whose first run to start has some trouble, if any is named."""

    def make(trouble="none", sweep=GAINS, **process):
        method = {"name": f"{plug_in}:Nudging", "trouble": trouble, "once": str(tmp_path / trouble)}
        config = short(method=method, sweep=sweep)
        return config | {"process": config["process"] | process}

    return make


def test_local_processes_give_the_same_rows_and_a_crash_costs_one_run(nudging):
    table, expected = scores(nudging("die", workers=2)), scores(nudging())
    lost = table["status"] == "failed"
    assert lost.sum() in (1, 2) and all("process died" in text for text in table["reason"][lost])
    pd.testing.assert_frame_equal(table[~lost], expected[~lost], check_exact=True, check_like=True)


def test_a_local_run_that_hangs_is_ended(nudging):
    table = scores(nudging("sleep", {"repeats": 1}, timeout=0.2))
    assert table["status"][0] == "failed" and "process.timeout" in table["reason"][0]


@pytest.mark.thorough
def test_a_local_dask_cluster_gives_the_same_rows_though_a_worker_dies(nudging):
    table = scores(nudging("die", executor="dask"))
    pd.testing.assert_frame_equal(table, scores(nudging()), check_exact=True)


def cluster_of(workers, allowed_failures=3, **options):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "allowed_failures": allowed_failures},
        silence_logs=50,
        **options,
    )


def test_workers_join_and_leave_a_scheduler_that_is_given_by_its_address(nudging, tmp_path):
    """The only worker is in its first run when a second joins, and then it leaves."""
    with cluster_of(0, processes=False, protocol="tcp") as cluster, ThreadPoolExecutor(1) as pool:
        sweep = pool.submit(scores, nudging("wait", scheduler=cluster.scheduler_address))
        cluster.scale(1)
        while not (tmp_path / "wait").exists():
            assert not sweep.done(), sweep.result()
            time.sleep(0.02)
        (first,) = cluster.workers.values()
        cluster.scale(2)
        cluster.wait_for_workers(2)
        cluster.sync(first.close, executor_wait=False)
        try:
            table = sweep.result(timeout=120)
        finally:
            (tmp_path / "wait").unlink()
    pd.testing.assert_frame_equal(table, scores(nudging()), check_exact=True)


@pytest.mark.thorough
def test_a_frozen_worker_is_restarted_and_the_users_client_stays_open(nudging, monkeypatch):
    with cluster_of(1) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        expected = scores(nudging(scheduler=client))
        before = set(client.nthreads())
        with (
            pytest.warns(dates.DatesWarning, match="has not answered"),
            monkeypatch.context() as patch,
        ):
            # On a busy machine a sound run may take longer than the silence that is tested.
            patch.setattr(dask_workers, "_execute_within", lambda job, _: execute_packed(job))
            table = scores(nudging("freeze", scheduler=client, timeout=5))
        pd.testing.assert_frame_equal(table, expected, check_exact=True)
        assert set(client.nthreads()).isdisjoint(before)
        late = scores(nudging("sleep", {"repeats": 1}, scheduler=client, timeout=0.2))
        assert "process.timeout" in late["reason"][0]


@pytest.mark.thorough
def test_a_run_that_kills_every_worker_fails_alone(short, plug_in):
    methods = [{"name": f"{plug_in}:Nudging", "trouble": "die"}, "etkf", "enkf"]
    with cluster_of(1, allowed_failures=0) as cluster:
        process = {"scheduler": cluster.scheduler_address}
        table = scores(short(process=process, sweep={"method": methods}))
    assert table["status"].tolist() == ["failed", "complete", "complete"]
    assert "worker died" in table["reason"][0]
