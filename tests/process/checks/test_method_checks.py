"""Each deliberately broken method fails the right check, with the way to mend it."""

import random
import threading
from typing import Any

import numpy as np
import pytest

import dates
from dates.assimilation import ETKF, BootstrapPF, DEnKF, EnKS, Ensemble, Point, Var3D, needs
from dates.process.checks.methods import method_checks
from dates.process.checks.report import run_stages


class Nudging(dates.EnsembleFilter):
    members: int = 5

    def analyse(self, ensemble, observation, context):
        misfit = observation.values - observation.predict(ensemble)
        return ensemble + 0.5 * observation.adjoint(ensemble, misfit)


def changed(change):
    """Return nudging whose analysis then goes through `change(analysis, locals)`."""

    class Broken(Nudging):
        def analyse(self, ensemble, observation, context):
            analysis = super().analyse(ensemble, observation, context)
            return change(analysis, self, ensemble, observation, context)

    return Broken()


def outcome(method, title):
    """Run one check alone."""
    (check,) = (stage[title] for stage in method_checks(method, None) if title in stage)
    return run_stages("", [{title: check}]).outcomes[0]


def write_ensemble(analysis, self, ensemble, observation, context):
    ensemble[:] = analysis
    return ensemble


def write_values(analysis, self, ensemble, observation, context):
    observation.values -= 1
    return analysis


def assign(analysis, self, ensemble, observation, context):
    self.members = 3


def seed_globally(analysis, *_):
    np.random.seed(0)  # noqa: NPY002
    return analysis + np.random.rand(*analysis.shape)  # noqa: NPY002


def own_generator(analysis, self, *_):
    return analysis + vars(self).setdefault("rng", np.random.default_rng(0)).random()


def count_in_cache(analysis, self, ensemble, observation, context):
    context.cache["count"] = context.cache.get("count", 0) + 1
    return analysis + 0.01 * context.cache["count"]


SEED, INPUTS = "same seed, same answer", "inputs untouched"


@pytest.mark.parametrize(
    ("change", "title", "words"),
    [
        (lambda x, *_: x.T, "shapes", "returned shape (12, 5); return (5, 12)"),
        (lambda x, *_: None, "shapes", "returned NoneType"),
        (lambda x, *_: np.log(-np.abs(x)), "shapes", "NaN"),
        (lambda x, *_: x[99], "shapes", f"IndexError at {__file__}, line"),
        (lambda x, s, e, y, c: c.localization.weights(y), "shapes", "--set localization=3"),
        (assign, "shapes", "context.memory"),
        (write_ensemble, INPUTS, "Broken.analyse modifies its input `ensemble`"),
        (write_values, INPUTS, "modifies its input `observation.values`"),
        (lambda x, *_: x + np.random.rand(), SEED, "global randomness"),  # noqa: NPY002
        (lambda x, *_: x + random.random(), SEED, "the module random"),
        (seed_globally, SEED, "context.rng"),
        (lambda x, *_: x + np.random.default_rng().random(), SEED, "default_rng()"),
        (own_generator, SEED, "when it is used again"),
        (lambda x, s, e, y, c: x + 0 * y.values[5], "partly missing observations", "may be 1"),
        (
            lambda x, s, e, y, c: x + 0 * y.operator.entries[0],
            "other operators and errors",
            "with a matrix as the operator",
        ),
        (count_in_cache, "resumes from a checkpoint", "context.memory"),
    ],
)
def test_a_broken_filter_is_told_how_to_mend_it(change, title, words):
    _, status, message = outcome(changed(change), title)
    assert status == "failed" and words in message


def test_a_sound_filter_passes_and_leaves_the_global_generator_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = random.getstate()
    report = dates.check(changed(lambda x, s, e, y, c: x + 0.1 * c.rng.standard_normal(x.shape)))
    assert [one.check for one in report.outcomes if one.status != "passed"] == [
        "agrees with the Kalman filter"
    ]
    assert random.getstate() == before and not list(tmp_path.iterdir())


def test_a_failure_is_an_assertion_and_hides_what_follows_from_it():
    with pytest.raises(AssertionError, match="FAILED +inputs untouched") as caught:
        dates.check(changed(write_ensemble))
    assert [one.status for one in caught.value.report.outcomes].count("failed") == 1


def test_a_wrong_sign_is_doubted():
    method = changed(lambda x, self, ensemble, *_: 2 * ensemble - x)
    assert outcome(method, "moves towards the observations").status == "warning"


def test_a_declared_need_is_respected():
    class Particular(Nudging):
        def needs(self):
            yield needs.LINEAR_MODEL
            yield needs.INDEPENDENT_ERRORS

        def analyse(self, ensemble, observation, context):
            assert context.model.is_linear and observation.covariance.is_diagonal
            return super().analyse(ensemble, observation, context)

    class Demanding(Nudging):
        def needs(self):
            yield needs.Need("a large state", lambda problem: problem.space.size > 30)

    assert outcome(Particular(), "other operators and errors").status == "passed"
    with pytest.raises(dates.ConfigError, match="needs a large state.*--on"):
        dates.check(Demanding)
    assert len(method_checks(Demanding(), {"preset": "lorenz96"})) == 3


def test_a_particle_filter_may_not_move_its_block_in_place():
    class Pushing(dates.ParticleFilter):
        def move(self, block, orders, observation, context):
            block.members[:] += 0.1
            return block.members

    assert "Pushing.move modifies its input `block.members`" in outcome(Pushing(), INPUTS).message


def test_a_method_of_windows_must_take_empty_batches_and_revise_every_cycle():
    class Careless(dates.Smoother):
        def initialise(self, prior, context):
            return Point(np.zeros(context.space.size))

        def assimilate(self, estimate, observations, context):
            self.hold([Point(estimate.mean + observations[0].values.max())], 0, context)
            return [(estimate, estimate)]

    class Forgetful(Careless):
        def hold(self, estimates, keep, context):
            pass

    assert outcome(Careless(), "shapes").status == "passed"
    assert "observation.size is 0" in outcome(Careless(), "empty observations").message
    assert "without a smoothed estimate" in outcome(Forgetful(), "shapes").message


class Unperturbed(dates.EnsembleFilter):
    """The classic mistake: every member is updated with the same observation."""

    def analyse(self, ensemble, observation, context):
        predicted, size = observation.predict(ensemble), ensemble.shape[1]
        joint = np.cov(ensemble.T, predicted.T)
        total = joint[size:, size:] + observation.covariance.to_dense()
        gain = np.linalg.solve(total, joint[size:, :size])
        return ensemble + (observation.values - predicted) @ gain


class Squared(BootstrapPF):
    def weigh(self, block, observation, context):
        return 2 * super().weigh(block, observation, context)


class Unrevised(EnKS):
    def hold(self, estimates, keep, context):
        super().hold([Ensemble(1.01 * one.members) for one in estimates], keep, context)


@pytest.mark.parametrize(
    ("base", "keys", "claim", "words"),
    [
        (ETKF, {"inflation": 1.1}, "exactly", None),
        (DEnKF, {"localization": 1}, "mean", None),
        (DEnKF, {}, "exactly", "covariance differs"),
        (Unperturbed, {}, "mean", None),
        (Unperturbed, {}, "in_the_limit", "perturbed observations"),
        (Nudging, {}, "mean", "standard deviations from Kalman's"),
        (BootstrapPF, {}, "in_the_limit", None),
        (BootstrapPF, {}, "exactly", "Kalman's"),
        (Squared, {}, "in_the_limit", "Kalman's"),
        (Unrevised, {}, "exactly", "smoothed mean"),
        (Var3D, {"background": 1.0}, "mean", "Kalman's"),
        (ETKF, {}, "exact", "Did you mean 'exactly'"),
    ],
)
def test_a_claim_to_match_the_kalman_filter_is_tested(base, keys, claim, words):
    class Claiming(base):
        matches_kalman = claim

    class Heir(Claiming):
        pass

    _, status, message = outcome(Claiming(**keys), "agrees with the Kalman filter")
    assert status == "passed" if words is None else (status == "failed" and words in message)
    assert outcome(Heir(**keys), "agrees with the Kalman filter").status == "skipped"


def test_what_cannot_reach_a_worker_fails(monkeypatch):
    class Locked(Nudging):
        lock: Any = None

    title = "can be sent to a worker"
    assert "cannot be sent" in outcome(Locked(lock=threading.Lock()), title).message
    monkeypatch.setattr(np, "set_later", 1.0, raising=False)
    needy = changed(lambda x, *_: x + np.set_later)
    assert "fails in a worker process. AttributeError" in outcome(needy, title).message
    quiet = changed(lambda x, *_: x + getattr(np, "set_later", 0.0))
    assert "answers differently in a worker" in outcome(quiet, title).message


def test_a_hook_with_too_few_arguments_is_named():
    class Short(dates.EnsembleFilter):
        def analyse(self, ensemble, observation):
            return ensemble

    assert "Short.analyse is given 3 arguments" in outcome(Short(), "shapes").message
