"""The Hamiltonian Monte Carlo sampling filter."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from ...linalg.forms import DiagonalMatrix
from ...linalg.matrix import Matrix
from ...linalg.structured import BlockMatrix
from ...observations.observation import Observation
from ...utility.arrays import Array
from ...utility.errors import ConfigError
from ...utility.score_kernels import scaled_anomalies
from .. import needs
from ..context import Context
from ..ensemble_filter import EnsembleFilter
from ..needs import Need, Problem
from ..variational.background import Background, place_background
from .background import from_anomalies
from .chains import Draws, Sampler, Schedule
from .diagnostics import mixing, report
from .hamiltonian import Hamiltonian, Integrator, Move
from .posterior import Mass, Posterior

__all__ = ["HMC"]


class HMC(EnsembleFilter):
    """The Hamiltonian Monte Carlo sampling filter (Attia and Sandu 2015).

    The new members are draws from p(y | x) N(x; x̄, β B + (1 − β) ρ ∘ P), where x̄ and P are the
    ensemble's moments, ρ the localization and B a static covariance. The operator may be
    nonlinear, and the observation errors need not be Gaussian.
    """

    matches_kalman = "in_the_limit"

    members: int = Field(default=40, ge=2)
    """The size of the ensemble."""

    integrator: Integrator = "three_stage"
    """verlet, two_stage, three_stage or four_stage, with 1 to 4 gradients in a step."""

    steps: PositiveInt = 5
    """The number of steps in a trajectory."""

    step: PositiveFloat = 1.0
    """The length of a step before it adapts. Each trajectory takes 0.8 to 1.2 times it."""

    adapt: bool = True
    """Whether the step adapts during the burn-in."""

    mass: Mass | None = None
    """The precision of the posterior (default, if it fits) or of the prior; or a diagonal of the
    prior's precision or variance, or the identity."""

    chains: PositiveInt = 4
    """The number of chains, which share the members among them."""

    burn_in: NonNegativeInt = 15
    """The first proposals of each chain, which are dropped."""

    thinning: PositiveInt = 2
    """The proposals of a chain between the states that are kept."""

    background: Background = None
    """B: a variance, a matrix or the table of an error model."""

    static_weight: float = Field(default=0.0, ge=0, le=1)
    """β: 0 uses the ensemble alone, and 1 the static B alone."""

    def check_settings(self) -> None:
        super().check_settings()
        if isinstance(self.background, str) or (self.static_weight and self.background is None):
            raise ConfigError("give a variance, a matrix or an error's table.", "background")
        if self.background is not None and not self.static_weight:
            raise ConfigError("has no effect while static_weight is 0; raise that.", "background")
        if self.background is not None and self._asynchronous:
            raise ConfigError(
                "holds for one time only; remove it, or analysis_interval and analysis_times.",
                "background",
            )
        if self.localization is not None and self.localization.mode == "observation":
            raise ConfigError("this method tapers P itself; remove it.", "localization.mode")

    def needs(self) -> Iterator[Need]:
        yield from super().needs()
        yield needs.INDEPENDENT_OR_FINITE

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if self.background is not None:
            place_background(self.background, problem.model, problem.space)

    def _static(self, ensemble: Array, context: Context) -> Matrix | None:
        """Return B. Parameters and model errors, which follow the state, keep their variances."""
        if self.background is None:
            return None
        if "background" not in context.cache:
            model = context.model if context.has_model else None
            context.cache["background"] = place_background(self.background, model, context.space)
        static: Matrix = context.cache["background"]
        others = ensemble[:, static.size :].var(axis=0, ddof=1)
        return BlockMatrix([static, DiagonalMatrix(others)]) if others.size else static

    def analyse(self, ensemble: Array, observation: Observation, context: Context) -> Array:
        mean, root = scaled_anomalies(ensemble)
        static = self._static(ensemble, context)
        covariance = from_anomalies(root, static, self.static_weight, context)
        if not covariance.rank or (static is None and not np.ptp(ensemble, axis=0).any()):
            return ensemble
        posterior = Posterior(mean, covariance, observation)
        trials = posterior.trials(context.rng) if posterior.has_hessian else None
        return self._gather([self._draw(posterior, trials, len(ensemble), context)], context)

    def _move(self, posterior: Posterior) -> Move:
        mass = posterior.mass(self.mass)
        return Hamiltonian(posterior, mass, self.step, self.integrator, self.steps)

    def _schedule(self, count: int) -> Schedule:
        return Schedule(min(self.chains, count), self.burn_in, self.thinning, self.adapt)

    def _draw(self, posterior: Posterior, trials: Any, count: int, context: Context) -> Draws:
        """Return draws of chains that start from weighted trials, or without any at the mode."""
        schedule, rng = self._schedule(count), context.rng
        if trials is None:
            starts = np.tile(posterior.mode, (schedule.chains, 1))
        else:
            starts = rng.choice(trials[0], schedule.chains, p=trials[1])
        sampler = Sampler([self._move(posterior)], np.zeros(1), rng)
        return sampler.run(np.zeros(schedule.chains, np.intp), starts, count, schedule)

    def _gather(self, groups: list[Draws], context: Context) -> Array:
        """Return the members, and record how they mixed. Each group has a target of its own."""
        counts = [sum(map(len, group.chains)) for group in groups]
        sizes, r_hats = zip(*(mixing(group.chains) for group in groups), strict=True)
        acceptance = float(np.average([group.acceptance for group in groups], weights=counts))
        remedy = "Raise method.burn_in and method.thinning, and leave mass and adapt as default."
        report(sum(sizes), float(np.fmax.reduce(r_hats)), acceptance, sum(counts), remedy, context)
        return np.concatenate([chain for group in groups for chain in group.chains])
