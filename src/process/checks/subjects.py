"""Find out what a plug-in is, give it a setting to work in, and run its checks."""

from collections.abc import Mapping
from datetime import datetime
from operator import methodcaller
from typing import Any

import numpy as np

from ...assimilation.method import Method
from ...error_models.base import ErrorModel
from ...linalg.space import Space
from ...models.base import Model
from ...observations.operator import ObservationOperator
from ...utility import registry
from ...utility.component import Component
from ...utility.errors import ConfigError, suggest, within
from ..experiment import ProcessSettings, _model_and_prior
from ..process import resolve
from .errors import error_checks
from .methods import method_checks
from .models import model_checks, typical_states
from .operators import operator_checks
from .report import CheckError, Report, Stages, run_stages

__all__ = ["check", "examine"]

_BASES: dict[str, type[Component]] = {
    "method": Method,
    "model": Model,
    "operator": ObservationOperator,
    "error": ErrorModel,
}
_NOT_OF_A_PROBLEM = ("method", "output", "sweep", "tune", "drift")


def check(subject: Any, *, on: Any = None, kind: str | None = None) -> Report:
    """Test a method, model, observation operator or error model, as `dates check` does.

    `subject` is a class, an instance, a name such as "my.py:MyFilter", a table with `name`, or a
    plain function. `on` is a configuration, a file or a preset whose model, prior and observations
    replace the small built-in ones. `kind` (method, model, operator or error) is needed only to
    say that a function is an operator.

    Returns the report. A failure raises `CheckError`, an `AssertionError` that says how to mend
    it, so a call is a whole test for pytest.
    """
    report = examine(subject, on, kind)
    if not report.passed:
        raise CheckError(report)
    return report


def examine(subject: Any, on: Any = None, kind: str | None = None) -> Report:
    """Return the report of `check`, whether or not it holds failures."""
    component = _build(subject, kind)
    with within("on"):
        experiment = None if on is None else resolve(on)
    if experiment is not None:
        experiment = {key: experiment[key] for key in experiment if key not in _NOT_OF_A_PROBLEM}
    return run_stages(f"{component._kind} {component.label}", _stages(component, experiment))


def _build(subject: Any, kind: str | None) -> Any:
    if kind is not None and kind not in _BASES:
        raise ConfigError(f"there are no checks for '{kind}'. {suggest(kind, _BASES)}", "kind")
    bases = _BASES if kind is None else {kind: _BASES[kind]}
    table = dict(subject) if isinstance(subject, Mapping) else {"name": subject}
    thing = table.pop("name", None)
    if isinstance(thing, str):
        owners = [family for family in bases if thing in registry.names(family)]
        if ":" not in thing and not owners:
            every = [name for family in bases for name in registry.names(family)]
            nearest = suggest(thing, every).partition("Choose")[0]
            raise ConfigError(
                f"there is no {' or '.join(bases)} '{thing}'. {nearest}Give 'file.py:Class', "
                "'package.module:Class' or a name from `dates list`."
            )
        thing = registry.find(owners[0], thing) if owners else registry.import_object(thing)
    for base in bases.values():
        if isinstance(thing, base):
            return thing.replace(**table) if table else thing
        if isinstance(thing, type) and issubclass(thing, base):
            return base.from_config({"name": thing, **table})
    if callable(thing) and not isinstance(thing, type) and kind in (None, "model", "operator"):
        return _BASES[kind or "model"].from_config({"name": "function", "function": thing, **table})
    classes = " or ".join(f"dates.{base.__name__}" for base in bases.values())
    raise ConfigError(f"{thing!r:.80} cannot be checked; give a subclass of {classes}.")


def _stages(component: Any, experiment: Mapping[str, Any] | None) -> Stages:
    if isinstance(component, Method):
        return method_checks(component, experiment)
    tables = experiment or {}
    if isinstance(component, Model):
        with within("process"):
            start = ProcessSettings._from_table(tables.get("process") or {}).start
        try:
            model, prior = _model_and_prior(component, tables.get("prior"))
        except ConfigError as error:  # Here the model's keys are given without their table.
            raise ConfigError(error.problem, error.key.removeprefix("model.")) from None
        return model_checks(model, prior, 0.0 if isinstance(start, datetime) else start)
    if experiment is None:
        space = _small_space(component)
        if isinstance(component, ErrorModel):
            return error_checks(component, methodcaller("on", space))
        states = np.random.default_rng(0).uniform(0.5, 2, (4 if space.size == 3 else 3, space.size))
        return operator_checks(component, space, states)
    if tables.get("model") is None:
        raise ConfigError(
            "the experiment needs this table, for the space of the state.", "on.model"
        )
    model, prior = _model_and_prior(tables["model"], tables.get("prior"))
    if isinstance(component, ErrorModel):
        return error_checks(component, model.place)
    return operator_checks(component, model.space, typical_states(model, prior))


def _small_space(component: ErrorModel | ObservationOperator) -> Space:
    """Return the first of a few spaces that the component's settings fit."""
    size = component.implied_size()
    shortest = 12 if isinstance(component, ErrorModel) else 40
    spaces = [Space.ring(shortest), Space.ring(100), Space.grid((12, 10))]
    refusals = []
    for space in spaces if size is None else [Space.ring(size)]:
        try:
            component.on(space)
        except ConfigError as error:
            refusals.append(error)
        else:
            return space
    advice = "Name an experiment whose state suits it: --on FILE, or on= in Python."
    raise ConfigError(f"{refusals[0].problem} {advice}", refusals[0].key)
