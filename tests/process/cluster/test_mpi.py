"""The manual's recipe for `mpirun`, with two ranks on this machine."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import dates

TOOLS = Path(sys.executable).parent
LOCAL = {"UCX_TLS": "self,sm", "MPIR_CVAR_CH4_NETMOD": "ucx"}  # MPI itself needs no network.


@pytest.mark.skipif(sys.platform != "linux", reason="the loopback interface is named for Linux")
@pytest.mark.thorough
def test_two_ranks_give_the_result_of_one_process(tmp_path):
    file = tmp_path / "scheduler.json"
    ranks = [TOOLS / "mpiexec.gforker", "-np", "2"]  # MPICH's mpirun for one machine.
    dask = [TOOLS / "dask-mpi", "--scheduler-file", file, "--inclusive-workers", "--nthreads", "1"]
    dask += ["--worker-class", "distributed.Worker", "--interface", "lo"]
    dask += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-port", "0"]
    with (tmp_path / "log").open("w") as log:
        job = psutil.Popen(
            [*ranks, *dask], cwd=tmp_path, env=os.environ | LOCAL, stdout=log, stderr=log
        )
    try:
        address, deadline = None, time.monotonic() + 120
        while address is None:
            assert job.poll() is None and time.monotonic() < deadline, Path(log.name).read_text()
            time.sleep(0.05)
            with suppress(OSError, ValueError):
                address = json.loads(file.read_text())["address"]
        assert address.startswith("tcp://127.0.0.1:")
        settings = ["process.cycles=3", "process.burn_in=0", "process.workers=2"]
        command = [TOOLS / "dates", "run", "lorenz96", "--json", "--scheduler", address]
        command += [word for setting in settings for word in ("--set", setting)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240)
        sockets = [one for rank in [job, *job.children(True)] for one in rank.net_connections()]
    finally:
        for process in [*job.children(recursive=True), job] if job.poll() is None else []:
            with suppress(psutil.Error):
                process.kill()
        job.wait()
    assert {one.laddr.ip for one in sockets if one.status == "LISTEN"} == {"127.0.0.1"}
    assert done.returncode == 0, done.stderr
    expected = dates.run({"preset": "lorenz96", "process": {"cycles": 3, "burn_in": 0}}).summary()
    assert json.loads(done.stdout)["rmse_analysis"] == expected["rmse_analysis"]
