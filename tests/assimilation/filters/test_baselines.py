import pytest

import dates


@pytest.mark.parametrize(
    ("method", "factor", "message"),
    [("enoi", 0.9, "no varying climate"), ("enoi", 3.0, "free run"), ("climatology", 3.0, "free")],
)
def test_a_model_without_a_climate_is_refused(method, factor, message):
    config = {"model": {"name": "linear", "matrix": [[factor]]}, "method": method}
    with pytest.raises(dates.ConfigError, match=message):
        dates.run(config | {"observations": {"variance": 1.0}})


def test_enoi_refuses_parameters_that_it_would_never_change():
    parameters = {"forcing": {"mean": 6.0, "variance": 1.0}}
    with pytest.raises(dates.ConfigError, match="without estimated parameters"):
        dates.run({"preset": "lorenz96", "method": "enoi", "parameters": parameters})


@pytest.mark.parametrize("method", ["enoi", "var3d"])
def test_a_climate_of_rounding_errors_is_none(method):
    def run(variance):
        model = {"name": "linear", "matrix": [[1.0]], "error": variance}
        dates.run(
            {"model": model, "prior": {"mean": 100.0}, "method": method, "process": {"cycles": 2}}
        )

    run(1e-10)
    with pytest.raises(dates.ConfigError, match="no varying climate"):
        run(1e-18)


@pytest.mark.parametrize("factor", [{"times": [0, 9], "values": [1, 0]}, lambda points, time: 0])
def test_an_inflation_of_zero_is_refused_at_any_time(factor):
    with pytest.raises(dates.ConfigError, match="inflation.factor: must be positive"):
        dates.run({"preset": "lorenz96", "method": {"inflation": {"factor": factor}}})


def test_adaptive_inflation_refuses_errors_without_a_variance():
    cauchy = {"name": "student_t", "scale": 1, "degrees_of_freedom": 1}
    config = {"preset": "lorenz96", "method": {"name": "rhf", "inflation": "adaptive"}}
    with pytest.raises(dates.ConfigError, match="method.inflation: adaptive needs"):
        dates.run(config | {"observations": {"error": cauchy}})
