"""Matérn random fields on grids, on the sphere and at scattered points."""

import itertools
import math
from contextlib import suppress

import numpy as np
from pydantic import Field as Bounds
from pydantic import PositiveFloat

from ...linalg.circulant import CirculantMatrix
from ...linalg.forms import DenseMatrix
from ...linalg.geometry import Sphere
from ...linalg.matrix import Matrix
from ...linalg.space import Field
from ...utility.arrays import Array
from ...utility.errors import ConfigError
from .base import RandomField, even_spacing
from .zonal import ZonalMatrix

__all__ = ["Matern"]

_NEGLIGIBLE = 1e-10  # A correlation below this counts as none.
_LARGEST_DENSE = 5_000
_LARGEST_EMBEDDING = 1 << 24
_LARGEST_ZONAL = 1 << 27
_MOST_IMAGES = 12


class Matern(RandomField):
    """A Matérn random field on a grid, on the sphere or at scattered points.

    C(d) = σ² 2^(1−ν)/Γ(ν) (d/λ)^ν K_ν(d/λ), with no factor √(2ν) in the argument. A regular grid
    is sampled by circulant embedding (Dietrich and Newsam 1997), and a latitude–longitude grid by
    Fourier transforms along its parallels. Other points need a dense matrix.

    The shortest way round would not give a valid covariance. So along a periodic axis C is summed
    over all ways round and scaled back to σ², and on the sphere d is the chord.
    """

    correlation_length: PositiveFloat
    """The length λ, in the space's unit of distance."""

    smoothness: float = Bounds(default=2.5, gt=0, le=20)
    """ν: 0.5 gives rough, exponentially correlated fields, and 2.5 twice differentiable ones."""

    def _correlation(self, distances: Array) -> Array:
        """Return C(d)/σ²."""
        from scipy.special import kv

        order, ratio = self.smoothness, np.asarray(distances) / self.correlation_length
        if order in (0.5, 1.5, 2.5):
            polynomial = 1 + (order > 1) * ratio + (order > 2) * ratio**2 / 3
            return np.asarray(polynomial * np.exp(-ratio))
        safe = np.clip(ratio, 1e-12, 1e3)
        values = 2 ** (1 - order) / math.gamma(order) * safe**order * kv(order, safe)
        return np.where(ratio > 0, values, 1.0)

    def _covered_fields(self) -> list[str]:
        scattered = [name for name, field in self.space.fields.items() if field.located]
        return super()._covered_fields() or scattered

    def _build_pattern(self, field: Field) -> Matrix:
        geometry = self.space.geometry
        if field.axes is None:
            fast = None
        elif isinstance(geometry, Sphere):
            fast = self._along_parallels(field.axes[0], field.axes[1], geometry)
        else:
            fast = self._embedded(field.axes)
        return fast or self._dense(field)

    def _reach(self) -> float:
        """Return the distance beyond which the correlation is negligible."""
        distances = self.correlation_length * np.arange(1.0, 200.0)
        return float(distances[np.argmax(self._correlation(distances) < _NEGLIGIBLE)])

    def _flat(self, offsets: list[Array]) -> Array:
        """Return the correlation for the offsets along each axis, which broadcast."""
        assert self.space.geometry is not None
        shifts, centred = [], []
        for offset, period in zip(offsets, self.space.geometry.periods, strict=True):
            count = int(self._reach() / period + 0.5) if period else 0
            if count > _MOST_IMAGES:
                raise ConfigError(
                    f"is too long for a domain that repeats after {period:g}; shorten it.",
                    "correlation_length",
                )
            shifts.append(period * np.arange(-count, count + 1))
            centred.append(offset - period * np.round(offset / period) if period else offset)
        total, peak = np.zeros(()), 0.0
        for image in itertools.product(*shifts):
            square = sum((line + shift) ** 2 for line, shift in zip(centred, image, strict=True))
            total = total + self._correlation(np.sqrt(square))
            peak += float(self._correlation(np.array(math.hypot(*image))))
        return np.asarray(total / peak)

    def _embedded(self, axes: tuple[Array, ...]) -> Matrix | None:
        """Pad the open axes until the periodic extension is a covariance, if that is practical."""
        from scipy.fft import next_fast_len

        assert self.space.geometry is not None
        shape, periods = [len(line) for line in axes], self.space.geometry.periods
        steps = [abs(even_spacing(line) or 0.0) for line in axes]
        grid = list(zip(shape, steps, periods, strict=True))
        if not all(steps) or any(p and not math.isclose(n * step, p) for n, step, p in grid):
            return None
        size = math.prod(shape)
        limit = 100 * size if size <= _LARGEST_DENSE else max(_LARGEST_EMBEDDING, 8 * size)
        for attempt in range(20):
            torus, offsets = [], []
            for count, step, period in grid:
                if not period and count > 1:
                    padding = min(count - 1, math.ceil(self._reach() / step))
                    count = next_fast_len(math.ceil((count - 1 + padding) * 1.4**attempt), True)
                torus.append(count)
                offsets.append(step * np.minimum(np.arange(count), count - np.arange(count)))
            if math.prod(torus) > limit:
                break
            lags = self._flat(list(np.meshgrid(*offsets, indexing="ij", sparse=True)))
            with suppress(ConfigError):
                return CirculantMatrix(lags, shape)
        return None

    def _along_parallels(self, north: Array, east: Array, sphere: Sphere) -> Matrix | None:
        """Extend evenly spaced longitudes round the globe, if a whole number of them fits."""
        count = 360 / abs(even_spacing(east) or 720.0)
        whole = round(count)
        if abs(count - whole) > 1e-6 * count or whole < len(east):
            return None
        if len(north) ** 2 * whole > _LARGEST_ZONAL:
            return None
        latitudes = np.radians(north)
        meridional = np.sin(np.subtract.outer(latitudes, latitudes) / 2) ** 2
        zonal = np.sin(np.pi * np.arange(whole) / whole)[:, None, None] ** 2
        haversine = meridional + zonal * np.outer(np.cos(latitudes), np.cos(latitudes))
        return ZonalMatrix(self._correlation(2 * sphere.radius * np.sqrt(haversine)), len(east))

    def _dense(self, field: Field) -> Matrix:
        from scipy.spatial.distance import cdist

        if field.size > _LARGEST_DENSE:
            raise ConfigError(
                f"needs a dense matrix for the {field.size:,} points of '{field.name}', and the "
                f"limit is {_LARGEST_DENSE:,}; use an evenly spaced grid and a length that is "
                "well below its width.",
                "correlation_length",
            )
        geometry, points = self.space.geometry, field.positions(len(self.space.axes))
        if isinstance(geometry, Sphere):
            vectors = geometry.radius * geometry.embed(points)
            return DenseMatrix(self._correlation(cdist(vectors, vectors)))
        return DenseMatrix(self._flat([np.subtract.outer(line, line) for line in points.T]))
