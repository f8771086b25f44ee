"""Score the EKF on Lorenz-96 with its exact derivative, and with the one that DAPPER uses."""

import argparse

import numpy as np
from scipy.linalg import expm

import dates
from dates.assimilation import EKF, Moments

INFLATION = {"factor": 10**0.5, "stage": "forecast", "interval": 1}


class FrozenEKF(EKF):
    """An EKF that holds the tendency's Jacobian at its value at the end of the step."""

    def forecast(self, estimate, start, stop, context):
        mean = context.advance(estimate.mean[None], start, stop)[0]
        transposed = context.model.tendency_tangent(mean, np.eye(mean.size), stop)
        return Moments(mean, estimate.root @ expm((stop - start) * transposed))


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    for method in EKF(inflation=INFLATION), FrozenEKF(inflation=INFLATION):
        config = {"preset": "lorenz96", "method": method, "process": {"cycles": 2000}}
        runs = [dates.run(config | {"seed": seed}).summary() for seed in range(1, 6)]
        print(f"{method.label}: {np.median([run['rmse_analysis'] for run in runs]):.3f}")


if __name__ == "__main__":
    main()
