"""One call for a whole run, and one for a single analysis."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..assimilation.context import Context
from ..assimilation.estimates import Ensemble
from ..assimilation.method import Filter, Method
from ..assimilation.needs import Problem
from ..linalg.space import Space
from ..results.result import Result
from ..utility.arrays import Array, as_ensemble
from ..utility.errors import ConfigError, DataError, warn, within
from ..utility.threads import Threads
from .config_files import read_config
from .experiment import check_seed
from .process import AssimilationProcess
from .recorded import place_batches

__all__ = ["analyse", "ensemble_method", "run"]


def run(config: Any) -> Result:
    """Run the experiment of a configuration dictionary, a file or a preset's name."""
    own = read_config(config) if isinstance(config, str | os.PathLike) else config
    for study in ("sweep", "tune"):
        if isinstance(own, Mapping) and own.get(study):
            warn(f"dates.run makes one run and leaves out the table '{study}'; see dates.{study}.")
    return AssimilationProcess.from_config(own).run()


def analyse(
    ensemble: ArrayLike, observation: Any, method: Any = "etkf", *, space: Any = None, seed: int = 0
) -> Array:
    """Return the analysis of an ensemble (members, state), inflated and rotated as `method` says.

    `observation` is one `Observation`, or a list of them with independent errors. No model is
    needed, and the inputs are left as they are.
    """
    members = as_ensemble(ensemble)
    with within("space"):
        space = getattr(ensemble, "space", None) if space is None else space
        space = Space.plain(members.shape[1]) if space is None else Space.from_config(space)
    if space.size != members.shape[1]:
        raise DataError(
            f"The ensemble has shape {members.shape}; in {space} a member has {space.size}."
        )
    batches = place_batches(
        observation if isinstance(observation, list | tuple) else [observation], space
    )
    if len(batches) != 1:
        raise DataError(f"The observations have {len(batches)} times; one analysis takes one time.")
    (batch,) = batches
    chosen = ensemble_method(method, len(members))
    chosen.check(Problem(space, None, batches))
    if not batch.size:
        return members
    threads = Threads()
    with within("method.localization"):
        context = Context(
            space,
            None,
            check_seed(seed),
            threads,
            batch.time,
            getattr(chosen, "localization", None),
        )
    context._enter(1, 1, batch.time)
    try:
        with threads.limit_blas(threads.count if members.size > 250_000 else 1):
            analysis = chosen.update(
                chosen.prepare(Ensemble(members), batch, context), batch, context
            )
    finally:
        threads.close()
    assert isinstance(analysis, Ensemble)
    if analysis.weights is None:
        return analysis.members
    # The caller gets no weights, so resample them away, systematically.
    positions = (context.rng.random() + np.arange(len(members))) / len(members)
    return analysis.members[analysis.weights.cumsum()[:-1].searchsorted(positions, "right")]


def ensemble_method(config: Any, members: int) -> Filter:
    """Return the filter of a `method` table, for an ensemble of so many members."""
    with within("method"):
        method = Method.from_config(config)
        if not isinstance(method, Filter) or "members" not in method._setting_names():
            raise ConfigError(
                f"{method.label} does not analyse an ensemble; use one such as etkf, or dates.run.",
                "name",
            )
        if "members" in method.model_fields_set and method.to_config()["members"] != members:
            raise ConfigError(
                f"differs from the ensemble's {members} rows; leave it out.", "members"
            )
        return method.replace(members=members)
