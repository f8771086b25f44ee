"""The cluster sampling filter."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import Field, PositiveInt

from ...linalg.forms import DiagonalMatrix
from ...observations.observation import Observation
from ...utility.arrays import Array
from ...utility.errors import ConfigError
from ..context import Context
from ..needs import Need
from ..particle.resampling import normalise
from .background import blend, factorise
from .chains import Sampler, Schedule
from .hamiltonian import Move, RandomWalk
from .hmc import HMC
from .mixture import Criterion, Form, Mixture, select_mixture
from .posterior import Posterior

__all__ = ["ClusterMCMC"]

_WALKS_FOR_A_TRAJECTORY = 20


class ClusterMCMC(HMC):
    """The cluster sampling filter (Attia, Moosavi and Sandu 2018).

    The prior is a Gaussian mixture Σₖ τₖ N(μₖ, Σₖ), fitted to the forecast. The posterior is then
    a mixture of the components' own posteriors, with masses in proportion to τₖ pₖ(y); the evidence
    pₖ(y) is found by importance sampling. If one component fits best, the prior is that of `hmc`.
    """

    remedy = (
        "Try more inflation, fewer components, a static background, or with few variables "
        'covariance_form = "full".'
    )

    components: PositiveInt = 4
    """The largest number of components that is tried."""

    criterion: Criterion = "bic"
    """The information criterion that chooses the number of components: bic, or aic for more."""

    covariance_form: Form = "diagonal"
    """The form of each Σₖ: diagonal, spherical, tied (one full matrix for all) or full."""

    least_members: int = Field(default=5, ge=2)
    """The fewest members that a component may hold."""

    per_component: bool = True
    """Whether each component has chains of its own, or every chain jumps between components."""

    kernel: Literal["hmc", "random_walk"] = "hmc"
    """The proposal. One of random_walk is 20 Gaussian steps, of covariance step² M⁻¹."""

    def check_settings(self) -> None:
        super().check_settings()
        for key in "integrator", "steps":
            if self.kernel != "hmc" and getattr(self, key) != HMC.model_fields[key].default:
                raise ConfigError('applies only to kernel = "hmc"; remove it.', key)

    def needs(self) -> Iterator[Need]:
        yield from super().needs()
        if self.covariance_form in ("tied", "full"):
            largest = self.members - 3 if self.covariance_form == "tied" else self.members // 2 - 1
            yield Need(
                f"at most {largest} variables to fit {self.covariance_form} covariances to "
                f"{self.members} members",
                lambda problem: problem.space.size <= largest,
                'Raise method.members, or set method.covariance_form = "diagonal".',
            )

    def _move(self, posterior: Posterior) -> Move:
        if self.kernel == "hmc":
            return super()._move(posterior)
        return RandomWalk(posterior, posterior.mass(self.mass), self.step)

    def _schedule(self, count: int) -> Schedule:
        chains, burn_in, thinning, adapt = super()._schedule(count)
        factor = 1 if self.kernel == "hmc" else _WALKS_FOR_A_TRAJECTORY
        return Schedule(chains, factor * burn_in, factor * thinning, adapt)

    def analyse(self, ensemble: Array, observation: Observation, context: Context) -> Array:
        rng, count = context.rng, len(ensemble)
        mixture = None
        if np.ptp(ensemble, axis=0).any():
            mixture = select_mixture(
                ensemble,
                self.covariance_form,
                self.criterion,
                self.components,
                self.least_members,
                rng,
            )
        context.record("components", 1 if mixture is None else len(mixture.shares))
        if mixture is None:
            return super().analyse(ensemble, observation, context)
        posteriors = self._posteriors(mixture, ensemble, observation, context)
        trials = [posterior.trials(rng) for posterior in posteriors]
        log_shares = np.log(mixture.shares)
        masses = normalise(log_shares + [evidence for _, _, evidence in trials])[0]
        if self.per_component:
            ends = np.minimum(np.floor(count * masses.cumsum() + rng.random()), count)
            counts = np.diff([0, *ends[:-1], count]).astype(int).tolist()
            parts = zip(posteriors, trials, counts, strict=True)
            return self._gather([self._draw(*part, context) for part in parts if part[2]], context)
        schedule = self._schedule(count)
        labels = rng.choice(len(masses), schedule.chains, p=masses)
        starts = np.array([rng.choice(trials[k][0], p=trials[k][1]) for k in labels])
        sampler = Sampler([self._move(posterior) for posterior in posteriors], log_shares, rng)
        return self._gather([sampler.run(labels, starts, count, schedule)], context)

    def _posteriors(
        self, mixture: Mixture, ensemble: Array, observation: Observation, context: Context
    ) -> list[Posterior]:
        static, posteriors = self._static(ensemble, context), []
        context.localization  # noqa: B018  (It is in use, though it leaves a diagonal alone.)
        for mean, own in zip(mixture.means, mixture.covariances, strict=True):
            entries = blend(own, static, self.static_weight, context)
            covariance = DiagonalMatrix(entries) if own.ndim == 1 else factorise(entries, True)
            posteriors.append(Posterior(mean, covariance, observation))
        return posteriors
