"""The checks of a filter, a smoother or any other method."""

import inspect
import itertools
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from ...assimilation.method import Method
from ...observations.observation import Observation
from ...results.result import Result
from ...utility.arrays import Array
from ...utility.errors import ConfigError
from ...utility.explanation import explain
from ..merging import merge
from ..process import AssimilationProcess, Cycle
from ..resuming import resume
from .common import advising, agree, call_untouched, expect_array, repeatable, travels
from .kalman import check_kalman
from .report import Doubt, Fault, Skip, Stages

__all__ = ["method_checks"]

Config = Mapping[str, Any]

_CYCLES, _SIZE = 8, 12
_HOOKS = "assimilate forecast prepare update analyse weigh combine move finish".split()  # noqa: SIM905
_GENERATOR = "Draw from context.rng, or in a particle filter from block.rng(context)."


def _problems() -> Iterator[Config]:
    """Yield small twin experiments, for methods that need a linear or a perfect model too."""
    ring = {"name": "ring", "size": _SIZE}
    turn = 0.6 * np.eye(_SIZE) + 0.35 * np.roll(np.eye(_SIZE), 1, axis=1)
    models = (
        {"name": "lorenz96", "size": _SIZE, "dt": 0.05},
        {"name": "linear", "matrix": turn, "space": ring},
    )
    for every, error, model in itertools.product((2, 1), ({"variance": 0.1}, None), models):
        yield {"model": model | {"error": error}, "observations": {"every": every, "variance": 1}}


def _process(problem: Config, method: Any, **tables: Any) -> AssimilationProcess:
    return AssimilationProcess.from_config({**problem, "method": method, **tables})


def _suitable(method: Method, experiment: Config | None) -> Config:
    """Return the first problem, cut short, that the method does not refuse."""
    refusals = []
    for problem in _problems() if experiment is None else [experiment]:
        try:
            cycles = _CYCLES if experiment is None else min(_CYCLES, len(_process(problem, method)))
            start = {"start": (problem.get("process") or {}).get("start", 0.0)}
            short = {**problem, "process": start | {"cycles": cycles, "threads": 1}}
            _process(short, method)
        except ConfigError as error:
            refusals.append(error)
        else:
            return short
    advice = "" if experiment else " Name an experiment that suits it: --on FILE, or on= in Python."
    raise ConfigError(refusals[0].problem + advice, refusals[0].key)


def _estimates(result: Result) -> Array:
    names = itertools.product(("analysis", "smoothed"), ("mean", "variance"))
    found = (result.data.get("_".join(name)) for name in names)
    return np.concatenate([one.to_numpy() for one in found if one is not None], axis=None)


def _answer(problem: Config, method: Method) -> Array:
    return np.nan_to_num(_estimates(_process(problem, method).run()))


def _run(process: AssimilationProcess) -> list[Cycle]:
    """Run to the end, and fail unless every estimate is finite and of the state's shape."""
    cycles: list[Cycle] = []
    result, method = process.run(cycles.append), process.method
    shape = (process._experiment.estimated_model.space.size,)
    for cycle, stage in itertools.product(cycles, ("forecast", "analysis")):
        estimate = getattr(cycle, stage)
        for name, value in ("mean", estimate.mean), ("variance", estimate.variance):
            if value is not None:
                what = f"In cycle {cycle.number}, the {stage}'s {name}"
                expect_array(what, value, shape, "one entry for each variable")
    smoothed = result.data.get("smoothed_mean")
    if method.smooths and (smoothed is None or not np.isfinite(smoothed).all()):
        raise Fault(
            f"{method.label} leaves cycles without a smoothed estimate; pass each window's "
            "estimates to self.hold, or call context.revise once for every cycle."
        )
    return cycles


def _watched(method: Method, watch: Callable[..., Any]) -> Method:
    """Return a copy whose hooks are called through `watch(name, hook, arguments)`."""

    def call(name: str, hook: Callable[..., Any], *values: Any, **keywords: Any) -> Any:
        try:
            bound = inspect.signature(hook).bind(*values, **keywords)
        except TypeError:
            given = len(values) + len(keywords)
            raise Fault(
                f"{method.label}.{name} is given {given} arguments after self; define it with "
                "those of the base class."
            ) from None
        named = dict(zip(itertools.chain(bound.arguments, "abcdef"), bound.args, strict=False))
        return watch(name, partial(hook, **bound.kwargs), named)

    copy = method.replace()
    for name in _HOOKS:
        if inspect.ismethod(hook := getattr(copy, name, None)):
            vars(copy)[name] = partial(call, name, hook)
    return copy


def _shapes(problem: Config, method: Method) -> None:
    def watch(name: str, hook: Callable[..., Any], arguments: Mapping[str, Any]) -> Any:
        if name != "analyse":
            return hook(*arguments.values())
        ensemble, _, context = arguments.values()
        try:
            value = hook(*arguments.values())
        except AttributeError as error:
            if error.obj is None and context._localization_was_read and not context.localization:
                raise Fault(
                    f"{explain(error)} context.localization is None unless the key is set: allow "
                    "for that, or give the key, as in --set localization=3."
                ) from error
            raise
        expect_array(f"{method.label}.analyse", value, ensemble.shape, "one row for each member")
        return value

    _run(_process(problem, _watched(method, watch)))


def _inputs(problem: Config, method: Method) -> None:
    def watch(name: str, hook: Callable[..., Any], arguments: Mapping[str, Any]) -> Any:
        return call_untouched(f"{method.label}.{name}", hook, arguments)

    _process(problem, _watched(method, watch)).run()


def _with_gaps(
    problem: Config, method: Method, kept: Callable[[int, int], Any], advice: str
) -> None:
    """Run on the problem's observations, of which `kept(cycle, size)` chooses some."""
    whole = _process(problem, method)._experiment
    whole.source.rewind()
    batches: list[Observation] = []
    for cycle in range(len(whole.source.times)):
        batch = whole.source.next(cycle + 1)[0]
        batches.append(batch.subset(np.arange(batch.size)[kept(cycle, batch.size)]))
    tables = {"model": whole.model, "observations": batches, "truth": None}
    with advising(advice):
        span = {"start": whole.start, "threads": 1}
        _run(_process(problem, method.replace(), **tables, process=span))


def _empty(problem: Config, method: Method) -> None:
    advice = "A batch may hold no values: where observation.size is 0, keep the forecast."
    for filled in (1, 6), ():
        _with_gaps(problem, method, partial(_all_or_none, filled), advice)


def _all_or_none(filled: tuple[int, ...], cycle: int, size: int) -> slice:
    return slice(size * (cycle in filled))


def _partly_missing(problem: Config, method: Method) -> None:
    parts = slice(None), slice(1, None), slice(1), slice(None, None, 2), slice(-2, None)
    advice = (
        "Missing values are taken out of a batch, so its size changes from cycle to cycle and may "
        "be 1; take sizes from observation.size each time, and never squeeze an axis away."
    )
    _with_gaps(problem, method, lambda cycle, size: parts[cycle % len(parts)], advice)


def _other_observations(problem: Config, method: Method, own: bool) -> None:
    if own:
        raise Skip("the experiment's own observations are used.")
    # No slope exceeds 1: it is the interface that is tested, and a crude method must stay finite.
    matrix = np.linalg.qr(np.random.default_rng(0).standard_normal((_SIZE, 5)))[0].T
    near, places = 0.5 ** np.abs(np.subtract.outer(range(5), range(5))), np.arange(0.5, 10, 2)
    variants: dict[str, dict[str, Any]] = {
        "a matrix as the operator": {"operator": matrix, "locations": places},
        "a nonlinear operator": {
            "operator": lambda states: 10 * np.tanh(states[..., :10:2] / 10),
            "locations": places,
        },
        "correlated errors": {"indices": [0, 1, 2, 6, 7], "covariance": near},
        "heavy-tailed errors": {"every": 2, "error": {"name": "student_t", "variance": 1}},
    }
    for name, observations in variants.items():
        try:
            process = _process(problem, method.replace(), observations=observations)
        except ConfigError:  # It has declared its needs.
            continue
        with advising(
            f"That was with {name}. Use observation.predict and observation.covariance, or refuse "
            "such problems up front by yielding from dates.assimilation.needs in needs()."
        ):
            _run(process)


def _approaches(problem: Config, method: Method) -> None:
    if not method.assimilates:
        raise Skip("it is a baseline that ignores them.")
    before = after = 0.0
    for cycle in _process(problem, method.replace()):
        if cycle.observation.size:
            before += float(cycle.observation.log_likelihood(cycle.forecast.mean))
            after += float(cycle.observation.log_likelihood(cycle.analysis.mean))
    if after <= before + 1e-9 * abs(before):
        raise Doubt(
            "the analyses fit the observations no better than the forecasts. Check the sign of "
            "the innovation, observation.values - observation.predict(ensemble)."
        )


def _resumes(problem: Config, method: Method) -> None:
    with tempfile.TemporaryDirectory() as folder:
        config = merge(problem, {"output": {"folder": folder, "checkpoint_seconds": 0}})
        process = _process(config, method.replace())
        with closing(process._cycles(hold_blas=False)) as cycles:
            list(itertools.islice(cycles, len(process) // 2))
        advice = (
            "A checkpoint holds the last analysis and the arrays in context.memory; keep there "
            "all that is carried from cycle to cycle, and not in context.cache."
        )
        with advising(advice):
            result = resume(folder, {**config, "method": method.replace()})
            resumed = np.nan_to_num(_estimates(result))
            result.data.close()
    if not agree(resumed, _answer(problem, method.replace())):
        raise Fault(f"A run that is stopped and resumed differs from an unbroken one. {advice}")


def method_checks(method: Method, experiment: Config | None) -> Stages:
    """Return the checks of a method, on a small problem or the first cycles of `experiment`."""
    problem = _suitable(method, experiment)
    answer = partial(_answer, problem)
    return [
        {"shapes": partial(_shapes, problem, method)},
        {
            "inputs untouched": partial(_inputs, problem, method),
            "same seed, same answer": partial(repeatable, method, answer, _GENERATOR),
        },
        {
            "empty observations": partial(_empty, problem, method),
            "partly missing observations": partial(_partly_missing, problem, method),
            "other operators and errors": partial(
                _other_observations, problem, method, experiment is not None
            ),
            "moves towards the observations": partial(_approaches, problem, method),
            "agrees with the Kalman filter": partial(check_kalman, method),
            "resumes from a checkpoint": partial(_resumes, problem, method),
            "can be sent to a worker": partial(travels, method, answer),
        },
    ]
