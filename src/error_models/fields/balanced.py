"""Small-scale ocean model error in geostrophic balance."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from ...linalg.geometry import Flat
from ...linalg.matrix import Matrix
from ...utility.arrays import Array, FloatArray, Indices
from ...utility.errors import ConfigError, suggest
from ..gaussian import GaussianErrorModel
from ..magnitudes import Magnitude, spread_over
from .balanced_kernels import TAPS, balanced_fields
from .base import even_spacing, independent, side_by_side

__all__ = ["BalancedSoar"]

_REACH = 2  # The SOAR function is cut off after this many coarse cells.
_GRAVITY = 9.81


class BalancedSoar(GaussianErrorModel):
    """Smooth noise in the sea surface, with the transports that balance it geostrophically.

    White noise on a coarse grid is smoothed over 5 × 5 points with the weights
    q₀ (1 + d/L) exp(−d/L), and interpolated bicubically to give δη. Centred differences then give
    δhu = −(gH/f) ∂δη/∂y and δhv = (gH/f) ∂δη/∂x (Holm et al. 2020, section 3.2). Every step is
    linear, so the adjoint is exact.
    """

    amplitude: PositiveFloat
    """q₀, in the unit of the surface height. The standard deviation of δη is about 2 q₀."""

    coarsening: PositiveInt = 5
    """The cells between two points of the coarse grid. It must divide every periodic axis."""

    correlation_length: PositiveFloat | None = None
    """L, in the space's unit. The default is three quarters of the coarse spacing along x."""

    depth: FloatArray | None = None
    """The depth H at rest: one number, or one for each cell. shallow_water supplies its own."""

    coriolis: FloatArray | None = None
    """The Coriolis parameter f: one number, or one for each cell. shallow_water supplies it."""

    gravity: PositiveFloat | None = None
    """The acceleration g. The default is that of shallow_water, or else 9.81."""

    fields: tuple[str, str, str] = ("eta", "hu", "hv")
    """The height and the transports along x and y, which follow one another in the state."""

    variance: Magnitude | None = None
    """A table of variances for further fields, such as drifters, which otherwise get no noise."""

    def check_settings(self) -> None:
        if self.depth is not None and (self.depth < 0).any():
            raise ConfigError("cannot be negative.", "depth")
        if self.coriolis is not None and not self.coriolis.all():
            raise ConfigError("cannot be zero: without rotation there is no balance.", "coriolis")
        if self.variance is not None and (
            not isinstance(self.variance, dict) or self.variance.keys() & set(self.fields)
        ):
            raise ConfigError(
                "give a table of further fields only; 'amplitude' sets the size of "
                f"{', '.join(self.fields)}.",
                "variance",
            )

    def _with_physics(self, **physics: Any) -> Self:
        """Return a copy with a model's `depth`, `coriolis` and `gravity` where none were given."""
        return self.replace(**{key: physics[key] for key in physics if getattr(self, key) is None})

    def build_covariance(self) -> Matrix:
        names = list(self.space.fields)
        for name in self.fields:
            if name not in names:
                raise ConfigError(f"there is no field '{name}'. {suggest(name, names)}", "fields")
        first = names.index(self.fields[0])
        if tuple(names[first : first + 3]) != self.fields:
            raise ConfigError("must follow one another in the state, in this order.", "fields")
        further = self.variance if isinstance(self.variance, dict) else {}
        table = {name: np.zeros(()) for name in names} | further
        variances = spread_over(table, self.space, "variance")
        blocks = [independent(variances[self.space.slices[name]]) for name in names]
        blocks[first : first + 3] = [self._balanced()]
        return side_by_side(blocks)

    def _balanced(self) -> Matrix:
        height, geometry = self.space.field(self.fields[0]), self.space.geometry
        steps = [even_spacing(line) or 0.0 for line in height.axes or ()]
        alike = all(self.space.field(name).shape == height.shape for name in self.fields)
        if not (isinstance(geometry, Flat) and len(steps) == 2 and all(steps) and alike):
            raise ConfigError("must share one flat, evenly spaced grid with axes (y, x).", "fields")
        axes = []
        for count, step, period in zip(height.shape, steps, geometry.periods, strict=True):
            if period and count % self.coarsening:
                raise ConfigError(
                    f"must divide the {count} cells of a periodic axis.", "coarsening"
                )
            axes.append(_interpolation(count, step, self.coarsening, bool(period)))
        offsets = self.coarsening * np.arange(-_REACH, _REACH + 1)
        length = self.correlation_length or 0.75 * self.coarsening * abs(steps[1])
        ratio = np.hypot.outer(steps[0] * offsets, steps[1] * offsets) / length
        depth, coriolis = (self._by_cell(key, height.shape) for key in ("depth", "coriolis"))
        balance = (self.gravity or _GRAVITY) * depth / coriolis
        stencil = self.amplitude * (1 + ratio) * np.exp(-ratio)
        return _BalancedMatrix(stencil, axes[0], axes[1], balance)

    def _by_cell(self, key: str, shape: tuple[int, ...]) -> Array:
        value = getattr(self, key)
        if value is None:
            raise ConfigError("this key is required; add it.", key)
        if value.ndim and value.shape not in (shape, (shape[0], 1), (1, shape[1])):
            raise ConfigError(f"has shape {value.shape}; give one number or shape {shape}.", key)
        return np.broadcast_to(value, shape)


def _interpolation(count: int, step: float, coarsening: int, periodic: bool) -> tuple[Array, Array]:
    """Return the matrices from coarse points to an axis's values and to their centred slopes.

    The cubic is Catmull–Rom's. An open axis is treated as part of a periodic one long enough that
    its ends do not feel each other.
    """
    points = count // coarsening + (0 if periodic else 6 + 2 * _REACH)
    cells = np.arange(-1, count + 1)
    below, rest = np.divmod(cells - coarsening // 2, coarsening)
    cubic = np.array([[-1, 3, -3, 1], [2, -5, 4, -1], [-1, 0, 1, 0], [0, 2, 0, 0]]) / 2
    matrix = np.zeros((len(cells), points))
    columns = (below[:, None] + np.arange(-1, 3)) % points
    np.add.at(matrix, (cells[:, None] + 1, columns), np.vander(rest / coarsening, 4) @ cubic)
    return matrix[1:-1], (matrix[2:] - matrix[:-2]) / (2 * step)


class _BalancedMatrix(Matrix):
    """Each of the three fields is c ∘ (Y S(ξ) Xᵀ): S smooths, and Y and X act along the axes."""

    def __init__(
        self, stencil: Array, y: tuple[Array, Array], x: tuple[Array, Array], balance: Array
    ) -> None:
        self._stencil, self._balance = stencil, np.array(balance, order="C")
        self._factors = [(y[0], x[0]), (-y[1], x[0]), (y[0], x[1])]
        self._coarse = (y[0].shape[1], x[0].shape[1])
        self.size = 3 * balance.size

    @property
    def rank(self) -> int:
        return int(self._coarse[0] * self._coarse[1])

    @cached_property
    def _smoother(self) -> Any:
        """S as a symmetric sparse matrix."""
        from scipy import sparse

        points = np.arange(self.rank).reshape(self._coarse)
        shifts = np.indices(self._stencil.shape).reshape(2, -1).T - _REACH
        columns = np.concatenate([np.roll(points, shift, (0, 1)).ravel() for shift in shifts])
        rows = np.tile(points.ravel(), len(shifts))
        return sparse.csr_array((np.repeat(self._stencil, self.rank), (rows, columns)))

    @cached_property
    def _taps(self) -> tuple[Any, ...]:
        """The entries of Y and X that are not zero, for values and then for slopes."""
        (y_values, x_values), (y_slopes, _), (_, x_slopes) = self._factors
        return tuple(map(_largest, (y_values, x_values, y_slopes, x_slopes)))

    def root(self, vectors: Array) -> Array:
        draws = np.ascontiguousarray(vectors, dtype=np.float64).reshape(-1, *self._coarse)
        fields = np.empty((len(draws), 3, *self._balance.shape))
        balanced_fields(draws, self._stencil, self._taps, self._balance, fields)
        return fields.reshape(*vectors.shape[:-1], self.size)

    def root_adjoint(self, vectors: Array) -> Array:
        fields = vectors.reshape(-1, 3, *self._balance.shape)
        coarse = np.zeros((len(fields), *self._coarse))
        for number, (along_y, along_x) in enumerate(self._factors):
            field = fields[:, number] * self._balance if number else fields[:, number]
            coarse += along_y.T @ field @ along_x
        smooth = (self._smoother @ coarse.reshape(-1, self.rank).T).T
        return np.ascontiguousarray(smooth).reshape(*vectors.shape[:-1], self.rank)

    def diagonal(self) -> Array:
        """Sum the squares of each row of the root in Fourier space, where S is diagonal."""
        spectrum = np.abs(np.fft.fft2(self._smoother[[0]].toarray().reshape(self._coarse))) ** 2
        variances = np.array(
            [
                np.abs(np.fft.fft(along_y)) ** 2 @ spectrum @ np.abs(np.fft.fft(along_x).T) ** 2
                for along_y, along_x in self._factors
            ]
        )
        variances[1:] *= self._balance**2
        return np.asarray(variances.ravel() / self.rank)

    def submatrix(self, indices: Indices) -> Array:
        root = self.root_rows(indices)
        return np.asarray((root @ root.T).toarray())

    def root_rows(self, indices: Indices) -> Any:
        """Return these rows of the square root as a sparse array."""
        from scipy import sparse

        shape = (3, *self._balance.shape)
        field, row, column = np.unravel_index(np.asarray(indices, dtype=np.intp), shape)
        along_y, along_x = (np.array(matrices) for matrices in zip(*self._factors, strict=True))
        scale = np.where(field > 0, self._balance[row, column], 1.0)[:, None]
        # A row of Y or X has at most six entries, so a row of their product has at most 36.
        (y_places, y_weights), (x_places, x_weights) = (
            _largest(scale * along_y[field, row]),
            _largest(along_x[field, column]),
        )
        places = y_places[:, :, None] * self._coarse[1] + x_places[:, None, :]
        weights = y_weights[:, :, None] * x_weights[:, None, :]
        starts = np.arange(len(row) + 1) * y_places.shape[1] * x_places.shape[1]
        rows = sparse.csr_array((weights.ravel(), places.ravel(), starts), (len(row), self.rank))
        return rows @ self._smoother


def _largest(rows: Array) -> tuple[Indices, Array]:
    """Return the places and values of the six largest entries of each row."""
    places = np.argsort(-np.abs(rows), axis=1)[:, :TAPS]
    padding = ((0, 0), (0, TAPS - places.shape[1]))
    return np.pad(places, padding), np.pad(np.take_along_axis(rows, places, axis=1), padding)
