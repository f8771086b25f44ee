"""Localization: weights between the state and the observations, found by tree search."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, TypeVar

import numpy as np
from pydantic import PlainValidator, PositiveFloat

from ..linalg.placed import Placed
from ..observations.observation import Observation
from ..utility.arrays import Array, Indices
from ..utility.compiled import kernel
from ..utility.errors import ConfigError, suggest
from ..utility.settings import as_function
from ..utility.threads import Threads
from .domains import Domains, find_domains
from .profiles import Profile, profile_at, varies_in_time
from .tapers import TAPERS

__all__ = ["Localization", "OptionalLocalization"]

Outcome = TypeVar("Outcome")

_PAIRS_IN_A_CHUNK = 200_000  # Small enough for the cache, large enough to hide Python's overhead.
_PAIRS_KEPT = 4_000_000  # Weights are kept for the next cycle up to this many, some 64 MB.


def _as_taper(value: Any) -> Any:
    if not isinstance(value, str) or ":" in value:
        return as_function(value)
    if value not in TAPERS:
        raise ConfigError(f"there is no taper '{value}'. {suggest(value, TAPERS)}")
    return value


class Localization(Placed):
    """Weights that fall with distance, against the spurious correlations of a small ensemble.

    The weight between an entry of the state and an observation is taper(distance / radius), with
    the entry's radius. Entries and observations without a position have weight 1 with everything.
    Weights come as SciPy CSR arrays that hold no zeros.
    """

    _kind: ClassVar[str] = "localization"

    taper: Annotated[Any, PlainValidator(_as_taper)] = "gaspari_cohn"
    """gaspari_cohn (zero at twice the radius), gaussian, step, or a function of distance/radius."""

    radius: Profile
    """In the space's unit: a number, list, table by field, {times, values} or function."""

    reach: PositiveFloat | None = None
    """The multiple of the radius beyond which weights are zero. The default is the taper's own."""

    mode: Literal["observation", "state"] | None = None
    """For enkf, denkf and enoi: taper PHᵀ and HPHᵀ (default where locations are known), or P."""

    @classmethod
    def _expand_short_form(cls, value: Any) -> Mapping[str, Any]:
        return {"radius": value}

    def to_config(self) -> dict[str, Any]:
        config = super().to_config()
        if type(self) is Localization:
            del config["name"]
        return config

    def check_space(self) -> None:
        if not callable(self.radius):
            profile_at(self.radius, self.space, 0.0, "radius")

    def _radii(self, time: float) -> float | Array:
        """Return the one radius, or that of each entry."""
        return profile_at(self.radius, self.space, time, "method.localization.radius")

    def _weigh(self, distances: Array, radii: float | Array) -> Array:
        """Return the weight at each of a flat array of distances."""
        with np.errstate(over="ignore"):  # A radius of 0 keeps only what is at distance 0.
            ratios = np.minimum(distances / np.maximum(radii, 1e-300), 1e100)
        if isinstance(self.taper, str):
            weights = TAPERS[self.taper][0](ratios)
        else:
            weights = np.array(self.taper(ratios), dtype=np.float64)
            if weights.shape != ratios.shape or not ((weights >= 0) & (weights < np.inf)).all():
                raise ConfigError(
                    "must return a finite weight, not negative, for each entry of its argument.",
                    "method.localization.taper",
                )
        if self.reach is not None or not isinstance(radii, float):
            weights[ratios > self._reach] = 0.0
        return weights

    @cached_property
    def _reach(self) -> float:
        own = TAPERS[self.taper][1] if isinstance(self.taper, str) else math.inf
        return (self.reach or own) * (1 + 1e-12)

    def _between(
        self, points: Array, radii: float | Array, targets: Array, tree: Any = None
    ) -> Any:
        """Return the weights (points, targets); `tree` is that of the targets with a position."""
        from scipy import sparse

        geometry = self.space.geometry
        assert geometry is not None
        lost, lost_targets = np.isnan(points[:, 0]), np.isnan(targets[:, 0])
        here, there = np.flatnonzero(~lost), np.flatnonzero(~lost_targets)
        reach = self._reach * max(float(np.max(radii, initial=0.0)), 1e-300)
        tree = geometry.tree(targets[there]) if tree is None else tree
        rows, columns, distances = geometry.pairs(points[here], tree, reach)
        rows = here[rows] if lost.any() else rows
        columns = there[columns] if lost_targets.any() else columns
        own = radii if isinstance(radii, float) else radii[rows]
        pointers, columns, values = _by_row(
            np.ascontiguousarray(rows),
            np.ascontiguousarray(columns),
            self._weigh(distances, own),
            len(points),
        )
        weights = sparse.csr_array((values, columns, pointers), shape=(len(points), len(targets)))
        for first, second in (lost, np.ones_like(lost_targets)), (~lost, lost_targets):
            if first.any() and second.any():
                weights += sparse.csr_array(first[:, None] * 1.0) @ sparse.csr_array(
                    second[None] * 1.0
                )
        # One type of index, so that each kernel is compiled once.
        weights.indptr, weights.indices = (
            np.asarray(weights.indptr, np.intp),
            np.asarray(weights.indices, np.intp),
        )
        return weights

    @cached_property
    def _kept(self) -> dict[Any, tuple[Array | None, float | None, Any]]:
        return {}

    def _recall(self, key: Any, locations: Array | None, time: float) -> Any:
        """Return what was kept under `key`, if it was for the same locations and radii."""
        where, when, value = self._kept.get(key, (None, None, None))
        if when != time and varies_in_time(self.radius):
            return None
        if where is locations or where is None or locations is None:
            return value if where is locations else None
        return value if np.array_equal(where, locations, equal_nan=True) else None

    def _keep(
        self, key: Any, locations: Array | None, time: float, build: Callable[[], Any]
    ) -> Any:
        value = self._recall(key, locations, time)
        if value is None:
            value = build()
            self._kept[key] = locations, time, value
        return value

    def _domains(self, time: float, tile: int = 1) -> tuple[Domains, float | Array]:
        """Return the groups of entries that share their weights, and the radius of each."""

        def build() -> tuple[Domains, float | Array]:
            radii = self._radii(time)
            domains = find_domains(self.space, tile, share_fields=isinstance(radii, float))
            if isinstance(radii, float):
                return domains, radii
            return domains, np.bincount(domains.owners, radii) / np.diff(domains.starts)

        return self._keep(("domains", tile), None, time, build)  # type: ignore[no-any-return]

    def _map_domains(
        self,
        task: Callable[[Indices, Indices, Any], Outcome],
        observation: Observation,
        threads: Threads,
        tile: int = 1,
    ) -> list[Outcome]:
        """Call `task(starts, entries, weights)` on chunks of domains, so memory stays bounded.

        Row k of `weights` (domains, observations) is for `entries[starts[k] : starts[k + 1]]`.
        """
        locations, time = _locations(observation), observation.time
        kept = self._recall(("chunks", tile), locations, time)
        if kept is not None:
            return threads.map(lambda chunk: task(*chunk), kept)
        domains, radii = self._domains(time, tile)
        assert self.space.geometry is not None
        tree = self.space.geometry.tree(locations[~np.isnan(locations[:, 0])])

        def weights(part: slice) -> Any:
            own = radii if isinstance(radii, float) else radii[part]
            return self._between(domains.centres[part], own, locations, tree)

        count = len(domains.centres)
        pairs = count * len(locations)
        if pairs > _PAIRS_IN_A_CHUNK:
            sample = weights(slice(0, count, count // 61 + 1))
            pairs = max(sample.nnz * count // sample.shape[0], 10 * count)
        # Equal chunks, in fours, share out evenly. The threads have no say, lest rounding differ.
        pieces = 4 * math.ceil(pairs / _PAIRS_IN_A_CHUNK / 4) if pairs > _PAIRS_IN_A_CHUNK else 1
        height = max(64, math.ceil(count / pieces))
        chunks = []

        def run(first: int) -> Outcome:
            starts = domains.starts[first : first + height + 1]
            chunk = starts, domains.entries, weights(slice(first, first + height))
            if pairs <= _PAIRS_KEPT:
                chunks.append(chunk)
            return task(*chunk)

        outcomes = threads.map(run, range(0, count, height))
        if chunks:
            chunks.sort(key=lambda chunk: chunk[0][0])
            self._kept["chunks", tile] = locations, time, chunks
        return outcomes

    def weights(self, observation: Observation) -> Any:
        """Return the weights (observations, state)."""
        locations, time = _locations(observation), observation.time

        def build() -> Any:
            return self._between(self.space.coordinates, self._radii(time), locations).T.tocsr()

        return self._keep("weights", locations, time, build)

    def observation_weights(self, observation: Observation) -> Any:
        """Return the weights (observations, observations).

        Row j has the radius of the entry that observation j is of, or else of the nearest.
        """
        locations, time = _locations(observation), observation.time
        radii = self._radii(time)
        if not isinstance(radii, float):
            entries = observation.operator.entries
            own = radii[self._nearest(locations) if entries is None else entries]
            return self._between(locations, own, locations)
        return self._keep(
            "among", locations, time, lambda: self._between(locations, radii, locations)
        )

    def state_weights(self, time: float, columns: Indices | None = None) -> Any:
        """Return the weights (state, state), or only their chosen columns."""
        points = self.space.coordinates
        targets = points if columns is None else points[columns]
        return self._keep(
            "state", targets, time, lambda: self._between(points, self._radii(time), targets)
        )

    def _both_weights(
        self, observation: Observation, convert: Callable[[Any, Any], Outcome]
    ) -> Outcome:
        """Return `convert(observation_weights, weights)`, kept for as long as they are."""
        among, state = self.observation_weights(observation), self.weights(observation)
        kept = self._converted.get(convert)
        if kept is None or kept[0] is not among or kept[1] is not state:
            kept = self._converted[convert] = among, state, convert(among, state)
        return kept[2]

    @cached_property
    def _converted(self) -> dict[Any, tuple[Any, Any, Any]]:
        return {}

    @cached_property
    def _state_tree(self) -> tuple[Indices, Any]:
        assert self.space.geometry is not None
        located = np.flatnonzero(~np.isnan(self.space.coordinates[:, 0]))
        return located, self.space.geometry.tree(self.space.coordinates[located])

    def _nearest(self, locations: Array) -> Indices:
        assert self.space.geometry is not None
        located, tree = self._state_tree
        return np.asarray(
            located[tree.query(self.space.geometry.embed(np.nan_to_num(locations)))[1]]
        )


@kernel
def _by_row(
    rows: Indices, columns: Indices, weights: Array, count: int
) -> tuple[Indices, Indices, Array]:
    """Return the CSR arrays of the pairs whose weight is not 0, without sorting within rows."""
    pointers = np.zeros(count + 2, np.intp)
    for pair in range(rows.size):
        pointers[rows[pair] + 2] += weights[pair] != 0
    for row in range(count):
        pointers[row + 2] += pointers[row + 1]
    ordered, values = np.empty(pointers[-1], np.intp), np.empty(pointers[-1])
    for pair in range(rows.size):
        if weights[pair] != 0:
            place = pointers[rows[pair] + 1]
            ordered[place], values[place] = columns[pair], weights[pair]
            pointers[rows[pair] + 1] += 1
    return pointers[:-1], ordered, values


def _locations(observation: Observation) -> Array:
    if observation.locations is None:
        raise ConfigError(
            f"the observations at time {observation.time:g} have no locations; give them some.",
            "method.localization",
        )
    return observation.locations


OptionalLocalization = Annotated[Localization | None, PlainValidator(Localization._optional)]
