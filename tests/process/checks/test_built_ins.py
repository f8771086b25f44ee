"""Every built-in component passes the checks that a user's plug-in is given."""

import numpy as np
import pytest

import dates
from dates.utility import registry

pytestmark = pytest.mark.thorough

CLAIMS = {
    "exactly": "kalman ekf rts etkf letkf eakf enks ienks esmda",
    "mean": "denkf",
    "in_the_limit": "enkf llsenkf rhf bootstrap_pf optimal_pf hmc hmc_smoother smcmc",
}
SEA = {"name": "shallow_water", "nx": 12, "ny": 8, "coriolis": 0.5, "boundary": "periodic"}
QUICK = {"chains": 200, "burn_in": 4}  # Many short chains, which move together.
CALM = {"prior": {"variance": 1e-4}}
AT_SEA = {"model": SEA} | CALM

# A name with no entry here is checked with its defaults; an entry is (keys, experiment).
CASES = {
    "method": {
        **{
            name: [({}, None), ({"localization": 2, "inflation": 1.05, "rotate": True}, None)]
            for name in "enkf denkf letkf eakf llsenkf rhf local_pf enks esmda envar".split()  # noqa: SIM905
        },
        "etkf": [({}, None), ({"inflation": "adaptive"}, None), ({}, "lorenz63")],
        "hmc_smoother": [(QUICK, None)],
        "cluster_mcmc": [(QUICK | {"components": 2}, None)],
        "kalman": [({}, None), ({}, "nile")],
        "bootstrap_pf": [({}, None), ({"jitter": 0.3, "resampling": "residual"}, None)],
        "hmc": [(QUICK, None), (QUICK | {"localization": 2}, None)],
        "ienks": [({}, None), ({"lag": 3}, None)],
        "var4d": [({}, None), ({"window": 3, "shift": 1, "constraint": "strong"}, None)],
    },
    "model": {
        "linear": [({"matrix": [[0.9, 0.2], [0, 0.8]], "error": 0.1}, None)],
        "function": [({"function": np.sin, "size": 5}, None)],
        "lorenz63": [
            ({}, None),
            ({"integrator": "heun"}, None),
            ({"integrator": "adaptive"}, None),
        ],
        "external": [({"command": ["cp", "{input}", "{output}"], "size": 3}, None)],
        "autoregressive": [({"nx": 9}, None)],
        "qg": [({"nx": 33}, {"prior": {"error": {"name": "sine_series", "variance": 1}}})],
        "shallow_water": [(SEA, CALM), (SEA | {"scheme": "central_upwind"}, CALM)],
        "tsunami": [({"nx": 12}, None)],
    },
    "operator": {
        "selection": [({}, None), ({"indices": [3, 1, 3]}, None)],
        "interpolation": [({"locations": [0.5, 39.25]}, None)],
        "matrix": [({"matrix": np.arange(80).reshape(2, 40)}, None)],
        "square": [({"of": {"every": 3}}, None)],
        "function": [({"function": np.cumsum}, None)],
        "currents": [({"depth": 1, "locations": [[1, 2], [2.2, 3.1]]}, AT_SEA)],
    },
    "error": {
        "gaussian": [
            ({"variance": 2}, None),
            ({"variance": 2, "correlation_length": 1}, None),
            ({"covariance": [[2, 1], [1, 3]]}, None),
        ],
        "student_t": [
            ({"variance": 2}, None),
            ({"variance": 2, "degrees_of_freedom": 2.5}, None),
            ({"scale": 2, "degrees_of_freedom": 1}, None),
        ],
        "laplace": [({"variance": 2}, None)],
        "mixture": [
            ({"components": [1, 9], "weights": [0.8, 0.2], "means": [-1, 4], "joint": joint}, None)
            for joint in (False, True)
        ],
        "matern": [
            ({"variance": 2, "correlation_length": 1}, None),
            ({"variance": 2, "correlation_length": 0.5}, {"model": SEA | {"boundary": "wall"}}),
        ],
        "sine_series": [({"variance": 2, "modes": 4}, {"model": SEA | {"boundary": "wall"}})],
        "balanced_soar": [({"amplitude": 0.01, "coarsening": 1}, AT_SEA)],
    },
}


def _cases():
    for kind, special in CASES.items():
        for name in registry.names(kind):
            for number, (keys, on) in enumerate(special.get(name, [({}, None)])):
                yield pytest.param(kind, name, keys, on, id=f"{kind}-{name}-{number}")


@pytest.mark.parametrize(("kind", "name", "keys", "on"), list(_cases()))
def test_a_built_in_component_passes(kind, name, keys, on):
    report = dates.check(keys | {"name": name}, on=on, kind=kind)
    statuses = {outcome.check: outcome.status for outcome in report.outcomes}
    assert statuses["can be sent to a worker"] == "passed"
    if keys.get("degrees_of_freedom") != 2.5:  # Such tails may leave the variance in doubt.
        assert "warning" not in statuses.values(), report


def test_the_methods_that_should_agree_with_the_kalman_filter_claim_it():
    expected = {name: claim for claim, names in CLAIMS.items() for name in names.split()}
    made = {name: vars(registry.find("method", name)).get("matches_kalman") for name in expected}
    assert made == expected
