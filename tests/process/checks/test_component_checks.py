"""Deliberately broken models, operators and errors fail the right check, and only that one."""

import numpy as np
import pytest

import dates
from dates.linalg import DiagonalMatrix
from dates.process.checks.subjects import examine

SEED, INPUTS = "same seed, same answer", "inputs untouched"
TURN = np.array([[0.1, 1.0], [-0.5, 0.2]])


class Swing(dates.ODEModel):
    size: int = 2

    def tendency(self, states, time):
        return np.sin(states) @ TURN.T

    def tendency_tangent(self, state, directions, time):
        return directions @ (TURN * np.cos(state)).T

    def tendency_adjoint(self, state, sensitivities, time):
        return sensitivities @ (TURN * np.cos(state))


class Decay(dates.Model):
    size: int = 5

    def step(self, states, time, dt):
        return states * 0.9**dt


class Products(dates.ObservationOperator):
    def apply(self, states):
        return states[:, :3] * states[:, 3:6]

    def adjoint(self, state, covectors):
        spread = np.hstack([covectors * state[3:6], covectors * state[:3]])
        return np.pad(spread, ((0, 0), (0, state.size - 6)))


class Uniform(dates.ErrorModel):
    def sample(self, rng, count):
        return rng.uniform(-2, 2, (count, self.space.size))

    def log_density(self, errors):
        return np.where(np.abs(errors) <= 2, -np.log(4), -np.inf).sum(axis=-1)

    def build_covariance(self):
        return DiagonalMatrix(np.full(self.space.size, 4 / 3))


class Normal(dates.error_models.GaussianErrorModel):
    def build_covariance(self):
        return DiagonalMatrix(np.arange(1.0, self.space.size + 1))


def broken(base, **members):
    return type(base)("Broken", (base,), {"__module__": __name__, **members})


def in_place(self, states, *_):
    states *= 0.9
    return states


def two_levels(self, states, time, dt):
    """A scheme that keeps its earlier time level to itself."""
    before = vars(self).get("before") if time else states
    vars(self)["before"] = states.copy()
    return states + 0.1 * dt * (states if before is None else before)


def uniform(change):
    return lambda self, rng, count: change(Uniform.sample(self, rng, count))


def global_noise(*_):
    return np.random.rand()  # noqa: NPY002


def identity(self, state, rows, *_):
    return 1.0 * rows


YES = property(lambda self: True)
FAULTS = [
    (Swing, {"tendency_adjoint": Swing.tendency_tangent}, "adjoint identity", "not the transpose"),
    (
        Swing,
        {"tendency_tangent": identity, "tendency_adjoint": identity},
        "adjoint identity",
        "Taylor test",
    ),
    (
        Swing,
        {"tendency": Swing.tendency, "tendency_tangent": identity},
        "adjoint identity",
        "not the derivative",
    ),
    (Swing, {"tendency": in_place}, INPUTS, "tendency modifies its input `states`"),
    (Swing, {"tendency": lambda s, x, t: np.array([x[1], -x[0]])}, "shapes", "one row for each"),
    (Swing, {"is_linear": True}, "linearity", "remove is_linear"),
    (Decay, {"step": in_place}, INPUTS, "step modifies its input `states`"),
    (Decay, {"step": lambda s, x, t, dt: x + global_noise()}, SEED, "model's `error`"),
    (Decay, {"step": lambda s, x, t, dt: np.roll(x, 1)}, "members independent", "axis=-1"),
    (Decay, {"step": two_levels}, "restarts from any step", "earlier time levels"),
    (Decay, {"initial_state": lambda self: np.zeros(())}, "shapes", "initial_state"),
    (Products, {"apply": lambda s, x: x[:, 0]}, "shapes", "return (3, 1)"),
    (Products, {"positions": property(lambda self: np.zeros((2, 1)))}, "shapes", "positions"),
    (
        Products,
        {"apply": lambda s, x: Products.apply(s, in_place(s, x))},
        INPUTS,
        "apply modifies its input",
    ),
    (Products, {"apply": lambda s, x: x[:, :3] + global_noise()}, SEED, "global randomness"),
    (Products, {"apply": lambda s, x: x[:, :3] / x.sum()}, "members independent", "mixes"),
    (Products, {"apply": lambda s, x: x[:, :3] * x[:, 4:7]}, "adjoint identity", "transpose"),
    (Products, {"is_linear": YES}, "linearity", "remove is_linear"),
    (Products, {"jacobian": lambda s, x: np.eye(3, 40)}, "adjoint identity", "jacobian disagrees"),
    (Uniform, {"sample": uniform(np.transpose)}, "shapes", "one row for each draw"),
    (Uniform, {"build_covariance": lambda self: np.eye(12)}, "shapes", "dates.Matrix"),
    (Uniform, {"log_density": lambda s, e: Uniform.log_density(s, e).sum()}, "shapes", "axis=-1"),
    (Uniform, {"sample": uniform(lambda x: x * global_noise())}, SEED, "argument rng"),
    (
        Uniform,
        {"sample": lambda s, rng, count: Uniform.sample(s, np.random.default_rng(0), count)},
        SEED,
        "whatever the seed",
    ),
    (Uniform, {"sample": uniform(lambda x: 0.95 * x)}, "sampled moments", "covariance says 1.333"),
    (Uniform, {"sample": uniform(lambda x: np.abs(x))}, "sampled moments", "mean zero"),
    (Uniform, {"sample": uniform(lambda x: x[:, [0] * 12])}, "sampled moments", "sum of several"),
    (
        Uniform,
        {"log_density": lambda s, e: Uniform.log_density(s, e) + 11 * np.log(4)},
        "density of the draws",
        "once for each variable",
    ),
    (Uniform, {"is_gaussian": True}, "density of the draws", "remove is_gaussian"),
    (Uniform, {"is_independent": YES}, "marginal densities", "marginal_log_density"),
    (Normal, {"log_density_gradient": lambda s, e: -e}, "gradient of the density", "sign"),
    (
        Normal,
        {"subset": lambda s, kept: Normal().on(dates.Space.plain(len(kept)))},
        "partly missing observations",
        "those variables alone",
    ),
]


@pytest.mark.parametrize(("base", "members", "title", "words"), FAULTS)
def test_a_fault_fails_its_own_check_alone(base, members, title, words):
    report = examine(broken(base, **members))
    failed = {one.check: one.message for one in report.outcomes if one.status == "failed"}
    assert list(failed) == [title] and words in failed[title], report


@pytest.mark.parametrize("sound", [Swing, Decay, Products, Uniform, Normal])
def test_the_sound_originals_pass(sound):
    assert {one.status for one in dates.check(sound).outcomes} <= {"passed", "skipped"}


def test_an_operator_must_drop_the_missing_values():
    report = examine(broken(Products, subset=lambda self, kept: self))
    failed = [one.check for one in report.outcomes if one.status == "failed"]
    assert failed == ["empty observations", "partly missing observations"]


def test_a_step_that_ignores_its_length_is_doubted():
    report = dates.check(broken(Decay, step=lambda self, states, time, dt: 0.9 * states))
    (doubt,) = (one for one in report.outcomes if one.status == "warning")
    assert "whole_steps_only" in doubt.message


def test_functions_tables_and_experiments_are_taken():
    assert dates.check({"name": np.tanh, "size": 2}).subject == "model function"
    assert dates.check(np.tanh, kind="operator", on="lorenz63").subject == "operator function"
    assert dates.check(np.tanh, on={"prior": {"mean": [1, 2]}}).passed


@pytest.mark.parametrize(
    ("subject", "keys", "words"),
    [
        (dict, {}, "cannot be checked"),
        (dates.EnsembleFilter, {}, "define analyse"),
        ("etfk", {}, "Did you mean 'etkf'"),
        (Decay, {"kind": "filter"}, "kind: there are no checks"),
        (Decay, {"kind": "error"}, "subclass of dates.ErrorModel"),
        ({"name": Decay, "sise": 3}, {}, "Did you mean 'size'"),
        (np.tanh, {}, "^size: give the length"),
        (Products, {"on": "nowhere"}, "on: there is no file"),
        (Products, {"on": {"seed": 1}}, "on.model"),
        ({"name": "selection", "field": "eta"}, {}, "--on"),
    ],
)
def test_bad_input_is_refused(subject, keys, words):
    with pytest.raises(dates.ConfigError, match=words):
        dates.check(subject, **keys)
