import numpy as np
import pytest

import dates


@pytest.mark.parametrize(
    "method",
    [
        {"name": "etkf", "members": 20, "inflation": 1.05},
        {"name": "enkf", "members": 40, "inflation": 1.05},
        {"name": "ienks"},
        {"name": "esmda"},
    ],
)
def test_rho_is_recovered(method):
    parameters = {"rho": {"mean": 24, "variance": 9}}
    config = {"preset": "lorenz63", "parameters": parameters, "process": {"cycles": 150}}
    data = dates.run(config | {"method": method}).data
    assert data["parameter_truth"] == 28
    assert np.abs(data["parameter_mean"][-50:] - 28).max() < 1


@pytest.mark.parametrize(
    "method",
    [
        {"name": "denkf"},
        {"name": "letkf", "members": 15, "inflation": 1.02, "localization": 7.0},
        {"name": "enks", "members": 15, "inflation": 1.02, "localization": 7.0},
        {"name": "etkf", "inflation": 1.05, "analysis_interval": 0.12},
        {"name": "envar", "members": 15, "localization": 7.0, "static_weight": 0},
    ],
)
def test_forcing_is_recovered(method):
    parameters = {"forcing": {"mean": 6, "variance": 4, "lower": 0}}
    config = {"preset": "lorenz96", "parameters": parameters, "process": {"cycles": 200}}
    data = dates.run(config | {"method": method}).data
    assert np.abs(data["parameter_mean"][-20:] - 8).max() < 0.3


def test_functions_of_position_leave_a_parameter_neutral():
    def run(radius, factor):
        method = {"name": "letkf", "localization": radius, "inflation": factor}
        config = {"preset": "lorenz96", "parameters": {"forcing": {"mean": 6, "variance": 4}}}
        return dates.run(config | {"method": method, "process": {"cycles": 5}}).data

    places = np.arange(40)
    by_function = run(lambda at, time: 4 + at[:, 0] / 10, lambda at, time: 1.1 + at[:, 0] / 400)
    by_list = run([*(4 + places / 10), 7], [*(1.1 + places / 400), 1])
    for name in "analysis_mean", "parameter_mean", "parameter_variance":
        np.testing.assert_allclose(by_function[name], by_list[name], atol=1e-10)
    with pytest.raises(dates.ConfigError, match="method.localization.radius: .*finite"):
        run(lambda at, time: at[:, 0] * np.nan, 1)


def test_var4d_estimates_a_parameter_with_a_notice():
    config = {
        "preset": "lorenz63",
        "parameters": {"rho": {"mean": 24, "variance": 9}},
        "observations": {"interval": 0.05, "variance": 0.01},
        "method": {"name": "var4d", "window": 10},
        "process": {"cycles": 10},
    }
    with pytest.warns(dates.DatesWarning, match="finite differences"):
        assert abs(dates.run(config).data["parameter_mean"][-1] - 28) < 0.3


@pytest.mark.parametrize(
    "method",
    [
        {"name": "enkf", "inflation": 1.2, "rotate": True},
        {"name": "enkf", "analysis_interval": 3.0},
        {"name": "enks", "rotate": True},
        {"name": "ienks", "lag": 2},
        {"name": "esmda", "window": 2},
        {"name": "envar", "background": 1.0, "window": 2},
        {"name": "kalman"},
        {"name": "ekf"},
        {"name": "rts"},
        {"name": "enoi", "scale": 5.0},
        {"name": "var3d", "background": 1.0},
        {"name": "var4d", "background": 1.0},
    ],
)
@pytest.mark.filterwarnings("ignore::dates.DatesWarning")
def test_bounded_variables_stay_within_their_bounds(method):
    process = dates.AssimilationProcess(
        model={
            "name": "linear",
            "matrix": [[1.1]],
            "error": 0.3,
            "bounds": {"lower": 0, "upper": 1},
        },
        observations=[dates.Observation(t, [3 * np.cos(t)], variance=0.5) for t in range(1, 13)],
        method=method,
    )
    for cycle in process:
        for estimate in cycle.forecast, cycle.analysis:
            values = getattr(estimate, "members", estimate.mean)
            assert 0 <= values.min() <= values.max() <= 1
    smoothed = process.result.data.get("smoothed_mean", 0.5)
    assert np.all((smoothed >= 0) & (smoothed <= 1))
