"""Filters that take the observations one at a time (Anderson 2003)."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...observations.observation import Observation
from ...utility.arrays import Array, Indices
from ...utility.compiled import summing_kernel
from .. import needs
from ..context import Context
from ..needs import Need
from .local import LocalFilter

__all__ = ["EAKF", "LLSEnKF", "Neighbours", "SerialFilter", "regress"]

Neighbours = tuple[Indices, Indices, Array]
"""The CSR arrays of the rows that each observation reaches, or empty ones if it reaches all."""

_EVERYWHERE: Neighbours = (np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))


class SerialFilter(LocalFilter):
    """Update one observed value's members, then regress the change on everything else.

    The predictions of the later observations are regressed like the state (Anderson and Collins
    2007), so H is applied once.
    """

    @abstractmethod
    def _sweep(
        self,
        rows: Array,
        predicted: Array,
        neighbours: Neighbours,
        observation: Observation,
        context: Context,
    ) -> None:
        """Update `rows` (variables, members) in place; their first rows are `predicted`."""

    def _predictions(self, ensemble: Array, observation: Observation) -> Array:
        """Return the members' predicted values; by default their whitened departures from y."""
        return observation.covariance.whiten(observation.predict(ensemble) - observation.values)

    def needs(self) -> Iterator[Need]:
        yield from super().needs()
        yield from self._error_needs()

    def _error_needs(self) -> Iterator[Need]:
        yield needs.FINITE_VARIANCE
        if self.localization is not None:  # Whitening would mix the locations.
            yield needs.INDEPENDENT_ERRORS

    def analyse(self, ensemble: Array, observation: Observation, context: Context) -> Array:
        (members, size), localization = ensemble.shape, context.localization
        ensemble, count = np.ascontiguousarray(ensemble), observation.size
        # Without localization every row gets the same linear map: find it on the identity.
        by_map = localization is None and size > members
        rows = np.empty((count + (members if by_map else size), members))
        rows[:count] = self._predictions(ensemble, observation).T
        _lay_out(ensemble, by_map, rows[count:])
        neighbours = _EVERYWHERE
        if localization is not None:
            neighbours = localization._both_weights(observation, _neighbours)
        self._sweep(rows, rows[:count], neighbours, observation, context)
        return _members(ensemble, by_map, rows[count:])


@summing_kernel
def _lay_out(ensemble: Array, by_map: bool, rows: Array) -> None:
    """Fill `rows` with the identity, or else with each variable's departures from member 0."""
    for row in range(len(rows)):
        for member in range(len(ensemble)):
            if by_map:
                rows[row, member] = row == member
            else:
                rows[row, member] = ensemble[member, row] - ensemble[0, row]


@summing_kernel
def _members(ensemble: Array, by_map: bool, rows: Array) -> Array:
    """Return the members that the rows of `_lay_out` stand for after the sweep."""
    members, size = ensemble.shape
    moved = np.empty((members, size))
    for member in range(members):
        for variable in range(size):
            if by_map:
                moved[member, variable] = ensemble[member, variable] - ensemble[0, variable]
            else:
                moved[member, variable] = rows[variable, member]
    if by_map:
        moved = np.dot(rows.T, moved)
    for member in range(members):
        for variable in range(size):
            moved[member, variable] += ensemble[0, variable]
    return moved


def _neighbours(among: Any, state: Any) -> Neighbours:
    """Join the weights of each observation on the later ones and on the state."""
    from scipy import sparse

    joint = sparse.hstack([sparse.triu(among.T, 1, format="csr"), state], format="csr")
    return joint.indptr.astype(np.intp), joint.indices.astype(np.intp), joint.data


class EAKF(SerialFilter):
    """The serial ensemble adjustment Kalman filter (Anderson 2001, 2003).

    Each observed value's members are shifted and contracted to the scalar Kalman mean and
    variance. Correlated errors are whitened first.
    """

    matches_kalman = "exactly"

    def _sweep(
        self,
        rows: Array,
        predicted: Array,
        neighbours: Neighbours,
        observation: Observation,
        context: Context,
    ) -> None:
        _adjust(rows, len(predicted), *neighbours)


class LLSEnKF(SerialFilter):
    """The local least-squares ensemble Kalman filter (Anderson 2003).

    Each observed value gets a scalar perturbed-observation update, δᵢ = s (y + eᵢ − yᵢ)/(s + r),
    where s and r are the variances of the members and of the error, and the eᵢ are centred.
    """

    matches_kalman = "in_the_limit"

    sort: bool = True
    """Whether updated and prior values are paired by rank, which keeps the increments small."""

    def _sweep(
        self,
        rows: Array,
        predicted: Array,
        neighbours: Neighbours,
        observation: Observation,
        context: Context,
    ) -> None:
        draws = context.rng.standard_normal(predicted.shape)
        draws -= draws.mean(axis=1, keepdims=True)
        for index, prior in enumerate(predicted):
            anomalies = prior - prior.sum() / len(prior)
            variance = anomalies @ anomalies / (len(prior) - 1)
            updated = prior + variance / (variance + 1) * (draws[index] - prior)
            if self.sort:
                updated[prior.argsort()] = np.sort(updated)
            regress(rows, index, updated - prior, *neighbours)


@summing_kernel
def regress(
    rows: Array, index: int, increments: Array, pointers: Indices, reached: Indices, weights: Array
) -> None:
    """Add to each later row within reach its regression on row `index` times `increments`."""
    members = rows.shape[1]
    anomalies, mean, square = np.empty(members), 0.0, 0.0
    for member in range(members):
        mean += rows[index, member] - rows[index, 0]
    for member in range(members):
        anomalies[member] = (rows[index, member] - rows[index, 0]) - mean / members
        square += anomalies[member] ** 2
    if square == 0:
        return
    local = pointers.size > 0
    for at in range(
        pointers[index] if local else index + 1, pointers[index + 1] if local else len(rows)
    ):
        row, product = rows[reached[at] if local else at], 0.0
        origin = row[0]
        for member in range(members):
            product += (row[member] - origin) * anomalies[member]
        product *= (weights[at] if local else 1.0) / square
        for member in range(members):
            row[member] += product * increments[member]


@summing_kernel
def _adjust(rows: Array, count: int, pointers: Indices, reached: Indices, weights: Array) -> None:
    """Assimilate, for each of the first `count` rows, the value 0 with error variance 1."""
    members = rows.shape[1]
    increments = np.empty(members)
    for index in range(count):
        mean = variance = 0.0
        for member in range(members):
            mean += rows[index, member] / members
        for member in range(members):
            variance += (rows[index, member] - mean) ** 2 / (members - 1)
        shift, contraction = -mean * variance / (1 + variance), 1 / math.sqrt(1 + variance) - 1
        for member in range(members):
            increments[member] = shift + contraction * (rows[index, member] - mean)
        regress(rows, index, increments, pointers, reached, weights)
