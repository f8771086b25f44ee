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
