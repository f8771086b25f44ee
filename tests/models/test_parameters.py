import numpy as np
import pytest
from pydantic import PositiveFloat

from dates.models import Linear, Lorenz63, Lorenz96, Model, Oscillator, Prior
from dates.models.parameters import AugmentedModel, AugmentedPrior
from dates.utility.errors import ConfigError, NumericalError

WIDE = {"variance": 1.0}


class Decay(Model):
    size: int = 1
    rate: PositiveFloat = 1.0

    def step(self, states, time, dt):
        return states * np.exp(-self.rate * dt)


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (Lorenz63(), ["beta", "rho"]),
        (Lorenz63(integrator="adaptive"), ["sigma"]),
        (Lorenz96(size=6), ["forcing"]),
        (Oscillator(error=0.1), ["frequency"]),
    ],
)
def test_each_member_runs_with_its_own_values(model, names, rng):
    augmented = AugmentedModel.of(model, dict.fromkeys(names, WIDE))
    size = model.space.size
    members = augmented.initial_state() + 0.1 * rng.standard_normal((3, size + len(names)))
    ends = augmented.advance(members, 0.0, 0.125)
    np.testing.assert_array_equal(ends[:, size:], members[:, size:])
    for member, end in zip(members, ends, strict=True):
        alone = model.replace(**dict(zip(names, member[size:], strict=True)))
        np.testing.assert_allclose(end[:size], alone.advance(member[:size], 0.0, 0.125))


def test_bounded_prior_is_the_truncated_normal(rng):
    model = AugmentedModel.of(Decay(), {"rate": {"mean": 2, "variance": 4, "lower": 2}})
    rates = AugmentedPrior(prior=Prior.from_config({})).sample(model, rng, 20_000)[:, 1]
    assert rates.min() > 2
    assert rates.mean() == pytest.approx(2 + 2 * np.sqrt(2 / np.pi), abs=0.03)


@pytest.mark.parametrize("error", [None, 0.5])
def test_drift_is_a_random_walk(error, rng):
    model = Lorenz63(dt=0.1, error=error, sigma=0, beta=0)
    augmented = AugmentedModel.of(model, {"rho": {**WIDE, "random_walk": 2.0}})
    ends = augmented.simulate(np.zeros((20_000, 4)), 0.0, 0.25, rng)
    assert ends[:, 3].var() == pytest.approx(0.5, rel=0.04)
    assert ends[:, 0].var() == pytest.approx(2.5 * (error or 0), rel=0.04)


def test_model_error_keeps_within_bounds(rng):
    model = Linear(matrix=[[1.0]], error=1.0, bounds={"lower": 0, "upper": 1})
    ends = model.simulate(np.zeros((100, 1)), 0.0, 3.0, rng)
    assert (ends.min(), ends.max()) == (0, 1)


def test_bounds_by_field_join_those_of_parameters():
    model = Lorenz63(bounds={"z": {"lower": 0}})
    augmented = AugmentedModel.of(model, {"rho": {**WIDE, "lower": 20, "upper": 30}})
    confined = augmented.confine(np.array([[-1.0, -1, -1, 99]]))
    np.testing.assert_array_equal(confined, [[-1, -1, 0, 30]])


def test_a_value_that_the_model_refuses_names_the_remedy():
    with pytest.raises(NumericalError, match="'lower'"):
        AugmentedModel.of(Decay(), {"rate": WIDE}).advance([1.0, -1.0], 0.0, 1.0)


@pytest.mark.parametrize(
    ("model", "parameters", "message"),
    [
        (Lorenz63(), {"roh": WIDE}, "parameters.roh.*'rho'"),
        (Lorenz96(), {"size": WIDE}, "parameters.size"),
        (Lorenz63(), {"dt": WIDE}, "parameters.dt"),
        (Lorenz63(), {"rho": {"mean": 1}}, "parameters.rho.variance"),
        (Lorenz63(), {"rho": {**WIDE, "upper": 5}}, "parameters.rho.mean"),
        (Lorenz63(), {"rho": {**WIDE, "lower": 5, "upper": 5}}, "parameters.rho.upper"),
        (Lorenz63(), ["rho"], "expected a table"),
        (Oscillator(), {"frequency": WIDE}, "noise"),
    ],
)
def test_bad_declarations(model, parameters, message):
    with pytest.raises(ConfigError, match=message):
        AugmentedModel.of(model, parameters)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [({"w": {"lower": 0}}, "bounds.w"), ([0, 1], "lower"), ({"z": [0, 1]}, "bounds.z")],
)
def test_bad_bounds(bounds, message):
    with pytest.raises(ConfigError, match=message):
        Lorenz63(bounds=bounds).confine(np.zeros(3))
