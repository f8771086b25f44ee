"""The Kalman gain of an ensemble, with or without localization, applied without forming it."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ...observations.observation import Observation
from ...utility import gram_kernels
from ...utility.arrays import Array, Indices
from ...utility.compiled import summing_kernel
from ...utility.errors import NumericalError
from ...utility.score_kernels import scaled_anomalies
from ..context import Context
from ..localization import Localization
from ..square_root import SquareRootUpdate

__all__ = ["apply_gain", "move_members"]

_LARGEST_DENSE_SYSTEM = 1500
_MOST_DENSE_WEIGHTS = 10_000


def apply_gain(
    root: Array,
    observed: Array,
    innovations: Array,
    observation: Observation,
    context: Context,
    state: Array,
) -> Array:
    """Return K d for each row d of `innovations`, where K = PHᵀ (HPHᵀ + R)⁻¹.

    P = rootᵀ root, and `observed` holds the same rows in the space of the observations.
    Localization in state space linearises H at `state`.
    """
    localization = context.localization
    if localization is None:
        whiten = observation.covariance.whiten
        return _global(root, whiten(observed), whiten(innovations))
    if localization.mode == "state" or (
        localization.mode is None and observation.locations is None
    ):
        return _in_state_space(root, innovations, observation, localization, state)
    if observation.size * (observation.size + root.shape[1]) <= _MOST_DENSE_WEIGHTS:
        return _with_dense_weights(root, observed, innovations, observation, localization)
    by_value, by_entry = np.ascontiguousarray(observed.T), np.ascontiguousarray(root.T)
    among = _tapered(localization.observation_weights(observation), by_value, by_value)
    solved = np.ascontiguousarray(_solve(among, observation, innovations))
    increments = np.zeros((root.shape[1], len(innovations)))

    def spread(starts: Indices, entries: Indices, weights: Any) -> None:
        rows = weights.indptr, weights.indices, weights.data
        _spread(starts, entries, *rows, by_entry, by_value, solved, increments)

    localization._map_domains(spread, observation, context.threads)
    return increments.T


def move_members(ensemble: Array, observed: Array, innovations: Array) -> Array:
    """Return each member plus the global gain times its own innovation, all of them whitened."""
    observed = np.ascontiguousarray(observed)
    if gram_kernels.is_suited(observed, min(observed.shape)):
        return gram_kernels.gain_members(np.ascontiguousarray(ensemble), observed, innovations)
    return ensemble + _global(scaled_anomalies(ensemble)[1], observed, innovations)


def _global(root: Array, observed: Array, innovations: Array) -> Array:
    """Solve in the smaller of the spaces of the members and of the whitened observations."""
    observed = np.ascontiguousarray(observed)
    if gram_kernels.is_suited(observed, min(observed.shape)):
        rows = np.ascontiguousarray(root), observed, np.ascontiguousarray(innovations)
        return gram_kernels.gain_increments(*rows)
    if not np.vdot(observed, observed) < gram_kernels.WELL_CONDITIONED:
        return SquareRootUpdate(observed).weights(innovations) @ root
    if len(observed) <= observed.shape[1]:
        factor, columns = observed, np.hstack([observed @ innovations.T, np.eye(len(observed))])
    else:
        factor, columns = observed.T, np.hstack([innovations.T, observed.T])
    solved = gram_kernels.factor_and_solve(factor, columns)[0]
    left, right = np.hsplit(solved, [len(innovations)])
    return np.asarray(np.linalg.multi_dot([left.T, right, root]))


def _with_dense_weights(
    root: Array,
    observed: Array,
    innovations: Array,
    observation: Observation,
    localization: Localization,
) -> Array:
    """Localize a problem so small that sparse matrices would cost more than they save."""
    among, state = localization._both_weights(observation, _dense)
    turned = np.ascontiguousarray(observed.T)
    solved = _solve(among * (turned @ observed), observation, innovations)
    return np.asarray(solved.T @ (state * (turned @ root)))


def _dense(among: Any, state: Any) -> tuple[Array, Array]:
    return among.toarray(), state.toarray()


def _in_state_space(
    root: Array,
    innovations: Array,
    observation: Observation,
    localization: Localization,
    state: Array,
) -> Array:
    """Use ρ ∘ P, of which only the columns that H reads are formed."""
    jacobian = observation.operator.jacobian(state)
    read = np.unique(jacobian.indices)
    by_entry = np.ascontiguousarray(root.T)
    weights = localization.state_weights(observation.time, read)
    cross = _tapered(weights, by_entry, by_entry[read]) @ jacobian[:, read].T
    return np.asarray((cross @ _solve(jacobian @ cross, observation, innovations)).T)


def _tapered(weights: Any, left: Array, right: Array) -> Any:
    """Return weights ∘ (left rightᵀ), as sparse as the weights."""
    product = weights.copy()
    _multiply_entries(product.indptr, product.indices, product.data, left, right)
    return product


def _solve(among: Any, observation: Observation, innovations: Array) -> Array:
    """Return (among + R)⁻¹ dᵀ. A step taper or varying radii leave the sum indefinite: use LU."""
    covariance = observation.covariance
    if observation.size <= _LARGEST_DENSE_SYSTEM or not covariance.is_diagonal:
        system = among if isinstance(among, np.ndarray) else among.toarray()
        if covariance.is_diagonal:
            system.flat[:: len(system) + 1] += covariance.diagonal()
        else:
            system += covariance.to_dense()
        *_, solved, singular = lapack.dgesv(system, innovations.T)
        if not singular:
            return np.asarray(solved)
    else:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        system = sparse.csc_array(among + sparse.diags_array(covariance.diagonal()))
        with suppress(RuntimeError):
            return np.asarray(splu(system, "MMD_AT_PLUS_A", 0.01).solve(innovations.T))
    raise NumericalError(
        "The localized HPHᵀ + R is singular; use the gaspari_cohn taper with one radius."
    )


@summing_kernel
def _multiply_entries(
    pointers: Indices, columns: Indices, values: Array, left: Array, right: Array
) -> None:
    for row in range(len(left)):
        for at in range(pointers[row], pointers[row + 1]):
            column, product = columns[at], 0.0
            for member in range(left.shape[1]):
                product += left[row, member] * right[column, member]
            values[at] *= product


@summing_kernel
def _spread(
    starts: Indices,
    entries: Indices,
    pointers: Indices,
    columns: Indices,
    weights: Array,
    by_entry: Array,
    by_value: Array,
    solved: Array,
    increments: Array,
) -> None:
    """Add (ρ ∘ PHᵀ) times `solved` to the entries of some domains."""
    for domain in range(starts.size - 1):
        for place in range(starts[domain], starts[domain + 1]):
            entry = entries[place]
            for at in range(pointers[domain], pointers[domain + 1]):
                column, product = columns[at], 0.0
                for member in range(by_entry.shape[1]):
                    product += by_entry[entry, member] * by_value[column, member]
                product *= weights[at]
                for row in range(solved.shape[1]):
                    increments[entry, row] += product * solved[column, row]
