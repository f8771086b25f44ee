"""Run inside the peers' own environment: time one experiment for each JSON line of input."""

import json
import sys
import time

import numpy as np


def run_dapper(model, method, arguments, cycles, error_only):
    import dapper
    import dapper.da_methods
    import dapper.tools.progressbar
    from dapper.mods.Lorenz63.sakov2012 import HMM as LORENZ63
    from dapper.mods.Lorenz96.sakov2008 import HMM as LORENZ96

    dapper.tools.progressbar.disable_progbar = True
    dapper.rc.comps["error_only"] = error_only
    problem = {"lorenz63": LORENZ63, "lorenz96": LORENZ96}[model].copy()
    problem.tseq.BurnIn = cycles // 10 * problem.tseq.dto
    problem.tseq.Ko = cycles - 1
    dapper.set_seed(1)
    experiment = getattr(dapper.da_methods, method)(**arguments)
    began = time.process_time()
    experiment.assimilate(problem, *problem.simulate(), liveplots=False)
    experiment.stats.average_in_time()
    return time.process_time() - began, float(experiment.avrgs.err.rms.a.val)


def mean_error(means, truth):
    return float(np.sqrt(np.mean((np.array(means) - truth) ** 2, axis=1)).mean())


def run_filterpy(matrix, truth, values, members, bare):
    from filterpy.kalman import KalmanFilter

    size, values = len(matrix), np.array(values)
    kalman = KalmanFilter(size, size)
    kalman.x, kalman.F = np.zeros(size), np.array(matrix)
    kalman.H, kalman.Q = np.eye(size), 0.1 * np.eye(size)
    means, further = [], []
    began = time.process_time()
    for observed in values:
        kalman.predict()
        kalman.update(observed)
        means.append(kalman.x)
        if not bare:
            further.append((kalman.P.diagonal().copy(), kalman.log_likelihood))
    return time.process_time() - began, mean_error(means, truth)


def run_particles(matrix, truth, values, members, bare):
    import particles
    from particles import collectors, kalman, state_space_models

    matrix, identity = np.array(matrix), np.eye(len(matrix))
    first = matrix @ matrix.T + 0.1 * identity  # Its prior is at the first observation.
    model = kalman.MVLinearGauss(
        F=matrix, G=identity, covX=0.1 * identity, covY=identity, cov0=first
    )
    np.random.seed(1)  # noqa: NPY002  (It has no other generator.)
    moments = collectors.Moments(mom_func=(lambda W, X: {"mean": W @ X}) if bare else None)
    bootstrap = state_space_models.Bootstrap(ssm=model, data=np.array(values))
    smc = particles.SMC(fk=bootstrap, N=members, collect=[moments])
    began = time.process_time()
    smc.run()
    means = [entry["mean"] for entry in smc.summaries.moments]
    return time.process_time() - began, mean_error(means, truth)


if __name__ == "__main__":
    for line in sys.stdin:
        request = json.loads(line)
        answer = globals()[f"run_{request.pop('peer')}"](**request)
        print("\nanswer", json.dumps(answer), flush=True)
