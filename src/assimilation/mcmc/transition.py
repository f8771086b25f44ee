"""The target of a sequential filter, and the ways to draw from it."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ...observations.observation import Observation
from ...utility.arrays import Array, Indices
from ...utility.errors import NumericalError
from ..context import Context
from ..particle.blocks import Block, SplitForecast
from ..particle.conditioning import conditioning
from ..particle.resampling import normalise, resample
from .guard import guarded
from .metropolis import Chains, Rules, advance_all, run_linear

__all__ = ["Transition", "choose_ancestors", "is_linear_gaussian"]

_LARGEST_ROOT = 20_000_000
_NORMALS_IN_A_BATCH = 1 << 16


def is_linear_gaussian(observation: Observation) -> bool:
    """Whether the likelihood is Gaussian in the state."""
    return observation.operator.is_linear and observation.error.is_gaussian


def choose_ancestors(log_weights: Array, bounds: Indices, context: Context) -> Indices:
    """Return ancestors in random order, resampled by strata within each chain."""
    ancestors = []
    for first, last in pairwise(bounds):
        if not np.isfinite(log_weights[first:last].max()):
            raise _impossible(context)
        weights = normalise(log_weights[first:last])[0]
        chosen = resample(weights, "stratified", context.rng)
        ancestors.append(first + context.rng.permutation(chosen))
    return np.concatenate(ancestors)


def _impossible(context: Context) -> NumericalError:
    return NumericalError(
        f"At time {context.time:g} the observations are impossible for every state that a chain "
        "tried. Widen the observation error, or give it heavy tails with student_t."
    )


class Transition:
    """The density p(y | z) N(z; cⱼ, Q) of an ancestor j and of some entries z of the state.

    The cⱼ are the forecasts before their last model error. Chains write z = cⱼ + L w, where
    Q = L Lᵀ, so Q is never inverted and may have any rank. `entries` of None is the whole state.
    """

    def __init__(
        self, forecast: SplitForecast, observation: Observation, entries: Indices | None
    ) -> None:
        self._forecast, self._observation, self._entries = forecast, observation, entries
        self._columns = slice(None) if entries is None else entries
        self._centres = forecast.centres[:, self._columns]

    # Exact draws

    def condition(self, bounds: Indices, context: Context) -> tuple[Indices, Callable[..., Array]]:
        """Return exact draws of the ancestors, and the function from those to the draws of z.

        Ancestor j has the weight N(y; H cⱼ, HQHᵀ + R). Each member then lends its own draw of
        model error, which is conditioned on the observations by the Kalman gain of Q.
        """
        forecast, observation, rng = self._forecast, self._observation, context.rng
        has_low_rank = forecast.error.covariance_matrix.rank < observation.size
        if has_low_rank and isinstance(self._root, np.ndarray):
            return self._condition_coordinates(bounds, context)
        block = Block(0, slice(None), forecast.members, forecast.centres, forecast.error)
        given = conditioning(block, observation, len(forecast.members), context)
        departures = given.coordinates(observation.values - observation.predict(forecast.centres))

        def draw(ancestors: Indices) -> Array:
            errors = forecast.members - forecast.centres
            if context.model._limits is not None:  # The members' errors may have been cut short.
                errors = forecast.error.sample(rng, len(errors))
            misfits = departures[ancestors] - given.coordinates(observation.predict(errors))
            misfits -= rng.standard_normal(misfits.shape)
            errors += given.spread(misfits / (1 + given.values))
            return np.asarray(self._centres[ancestors] + errors[:, self._columns])

        return choose_ancestors(given.log_density(departures), bounds, context), draw

    def _condition_coordinates(
        self, bounds: Indices, context: Context
    ) -> tuple[Indices, Callable[..., Array]]:
        """The same for w, whose few coordinates spare a matrix of observations by observations."""
        matrix, departures, remainders = self._whitened()
        inverse = np.linalg.inv(np.eye(len(matrix)) + matrix @ matrix.T)
        squares = ((departures @ inverse) * departures).sum(axis=1) + remainders

        def draw(ancestors: Indices) -> Array:
            positions = context.rng.standard_normal((len(ancestors), self.noise.rank))
            misfits = departures[ancestors] - positions @ matrix.T
            misfits -= context.rng.standard_normal(misfits.shape)
            return self.states(ancestors, positions + misfits @ inverse @ matrix)

        return choose_ancestors(-squares / 2, bounds, context), draw

    # Markov chains

    @cached_property
    def noise(self) -> Any:
        """Q, of the chosen entries."""
        whole = self._forecast.error.covariance_matrix
        return whole if self._entries is None else whole.subset(self._entries)

    @cached_property
    def _root(self) -> Any:
        """Lᵀ: sparse if Q is diagonal, dense if that is small enough, and else None."""
        from scipy import sparse

        noise = self.noise
        if noise.is_diagonal and noise.rank == noise.size:
            return sparse.diags_array(noise.root(np.ones(noise.size))).tocsr()
        small = noise.rank * max(noise.size, noise.rank) <= _LARGEST_ROOT
        return noise.root(np.eye(noise.rank)) if small else None

    def states(self, ancestors: Indices, positions: Array) -> Array:
        """Return z for each ancestor and row w."""
        return np.asarray(self._centres[ancestors] + self.noise.root(positions))

    def offsets(self) -> Array:
        """Return L⁺ cⱼ: with their difference added to w, a new ancestor moves z least.

        Any offsets leave the target invariant, so a root too large to hold gets none.
        """
        root, anomalies = self._root, self._centres - self._centres.mean(axis=0)
        if root is None:
            return np.empty((0, self.noise.rank))
        if isinstance(root, np.ndarray):
            inverse = np.linalg.pinv(root @ root.T, 1e-10, hermitian=True)
            return np.asarray(self.noise.root_adjoint(anomalies) @ inverse)
        deviations = root.diagonal()
        return np.asarray(anomalies / np.where(deviations > 0, deviations, np.inf))

    def run(self, chains: Chains, rules: Rules, context: Context) -> None:
        """Run the chains until each has kept a state for each of its members."""
        steps = 1 + rules.burn_in + rules.thinning * int(np.diff(chains.bounds).max())
        if is_linear_gaussian(self._observation) and self._root is not None:
            self._run_compiled(chains, rules, steps, context)
        else:
            self._run_side_by_side(chains, rules, steps, context)
        if not np.isfinite(chains.log_likelihoods).all():
            raise _impossible(context)

    def _run_compiled(self, chains: Chains, rules: Rules, steps: int, context: Context) -> None:
        from scipy import sparse

        matrix, departures, remainders = self._whitened()
        rows, rank = sparse.csr_array(matrix), self.noise.rank
        compressed = rows.data, rows.indices.astype(np.intp), rows.indptr.astype(np.intp)
        problem = compressed, np.ascontiguousarray(departures), remainders
        batch, stream = max(1, _NORMALS_IN_A_BATCH // max(rank, 8)), context.stream("chains")

        def run_one(run: int) -> None:
            rng = _fast(stream.generator(context.cycle, run))
            for number in range(0, steps, batch):
                count = min(batch, steps - number)
                draws = rng.standard_normal((count, rank)), rng.random((count, 3))
                run_linear(chains, rules, run, number, *problem, *draws)

        context.threads.map(run_one, range(len(chains.log_steps)))

    def _whitened(self) -> tuple[Any, Array, Array]:
        """Return G, dⱼ and rⱼ with |dⱼ − G w|² + rⱼ = |R^(−1/2) (y − H cⱼ − H L w)|².

        A dense G has no more rows than columns.
        """
        from scipy import sparse

        observation, centres = self._observation, self._forecast.centres
        covariance = observation.covariance
        departures = covariance.whiten(observation.values - observation.predict(centres))
        remainders = np.zeros(len(centres))
        matrix = observation.operator.jacobian(centres[0]).tocsr()[:, self._columns] @ self._root.T
        if sparse.issparse(matrix) and covariance.is_diagonal:
            matrix = sparse.diags_array(covariance.whiten(np.ones(observation.size))) @ matrix
        else:
            matrix = covariance.whiten(
                (matrix.toarray() if sparse.issparse(matrix) else matrix).T
            ).T
            if len(matrix) > matrix.shape[1]:
                basis, matrix = np.linalg.qr(matrix)
                inside = departures @ basis
                remainders = ((departures - inside @ basis.T) ** 2).sum(axis=1)
                departures = inside
        return matrix, departures, remainders

    def _run_side_by_side(self, chains: Chains, rules: Rules, steps: int, context: Context) -> None:
        """For any operator and error, which see the proposals of all chains as one ensemble."""
        rng, runs = _fast(context.rng), len(chains.log_steps)
        rows = np.tile(self._forecast.mean, (runs, 1))
        for number in range(steps):
            rows[:, self._columns] = self.states(chains.proposed_ancestors, chains.proposals)
            values = guarded(self._observation.log_likelihood, rows, ())
            values = np.where(np.isnan(values), -np.inf, values)
            draws = rng.standard_normal(chains.positions.shape), rng.random((runs, 3))
            advance_all(chains, rules, number, values, *draws)


def _fast(rng: np.random.Generator) -> np.random.Generator:
    """Return a quicker generator, seeded by `rng`: a chain spends most of its time drawing."""
    return np.random.Generator(np.random.SFC64(rng.integers(2**63, size=4)))
