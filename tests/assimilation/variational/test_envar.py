import numpy as np
import pytest

import dates
from dates.assimilation.localization import Localization
from dates.assimilation.variational.taper_root import TaperMatrix


@pytest.mark.parametrize("weight", [0.0, 0.4, 1.0])
def test_the_mean_gets_the_gain_of_the_hybrid_covariance(weight, rng):
    space, members = dates.Space.ring(12, fields=("u", "v")), rng.standard_normal((5, 24))
    entries, values, variances = [0, 7, 15], np.array([1.0, -2, 0.5]), np.linspace(1, 2, 24)
    method = {"name": "envar", "static_weight": weight, "localization": 2.0}
    method |= {"background": variances} if weight else {}
    observation = dates.Observation(0.0, values, indices=entries, variance=0.5)
    analysis = dates.analyse(members, observation, method, space=space)
    taper = Localization(radius=2.0).on(space).state_weights(0.0).toarray()
    hybrid = weight * np.diag(variances) + (1 - weight) * taper * np.cov(members.T)
    gain = hybrid[:, entries] @ np.linalg.inv(hybrid[np.ix_(entries, entries)] + 0.5 * np.eye(3))
    mean = members.mean(axis=0)
    np.testing.assert_allclose(analysis.mean(0), mean + gain @ (values - mean[entries]), atol=1e-9)
    local = dates.analyse(members, observation, {"name": "letkf", "localization": 2.0}, space=space)
    np.testing.assert_allclose(analysis - analysis.mean(0), local - local.mean(0), atol=1e-12)


@pytest.mark.parametrize(
    ("space", "tolerance"),
    [
        (dates.Space.join(dates.Space.ring(30, fields=("u", "v")), dates.Space.plain(1)), 1e-9),
        (dates.Space.grid((40, 45), periodic=(True, False), spacing=(1.0, 0.7)), 1e-9),
        (dates.Space.points(np.arange(1600.0) / 2, periods=800.0), 0.05),
    ],
)
def test_the_root_of_the_taper(space, tolerance, rng):
    localization = Localization(radius=3.0).on(space)
    matrix, located = TaperMatrix(localization, 0.0), ~np.isnan(space.coordinates[:, 0])
    column = matrix.apply(np.eye(1, space.size, 3))[0]
    expected = localization.state_weights(0.0, np.array([3])).toarray()[:, 0]
    np.testing.assert_allclose(column[located], expected[located], atol=tolerance)
    assert matrix.apply(np.eye(1, space.size, space.size - 1))[0, -1] == pytest.approx(1)
    draw, vector = rng.standard_normal(matrix.rank), rng.standard_normal(space.size)
    assert matrix.root(draw) @ vector == pytest.approx(draw @ matrix.root_adjoint(vector))


def test_a_window_needs_no_adjoint_and_beats_the_static_covariance():
    step = dates.models.Lorenz96().step
    config = {
        "preset": "lorenz96",
        "model": {"name": "function", "function": step, "dt": 0.05, "space": dates.Space.ring(40)},
        "prior": {"mean": dates.models.Lorenz96().initial_state(), "variance": 1.0},
        "process": {"cycles": 160, "burn_in": 40},
    }
    keys = {"members": 10, "inflation": 1.08, "localization": 7.0, "static_weight": 0.1}
    hybrid = dates.run(config | {"method": {"name": "envar", "window": 2, **keys}}).summary()
    assert hybrid["rmse_analysis"] < 0.33  # 3D-Var has 0.42.
    assert hybrid["converged"] == 1


def test_a_large_operator_without_a_derivative_is_refused(rng):
    observation = dates.Observation(0.0, [2.0], operator=lambda x: x[..., :1] ** 3, variance=1)
    with pytest.raises(dates.ConfigError, match="'derivative'"):
        dates.analyse(rng.normal(size=(3, 2001)), observation, {"name": "envar", "background": 1})
