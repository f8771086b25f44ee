"""The rotating shallow-water model."""

from collections.abc import Mapping
from functools import cached_property
from itertools import islice, pairwise
from typing import Annotated, Any, ClassVar, Literal, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PlainValidator, PositiveFloat

from ...error_models.base import ErrorModel
from ...error_models.fields.balanced import BalancedSoar
from ...linalg.space import Field as SpaceField
from ...linalg.space import Space
from ...utility.arrays import Array, as_floats, last_axis
from ...utility.errors import ConfigError, NumericalError, within
from ..linearisation import Linearisation
from ..stepping import steps
from . import shallow_water_kernels as kernels
from .boundaries import Boundary, BoundaryValues, Ghosts, PrescribedGhosts, Sides
from .centred_record import CentredRecord
from .grid import OceanModel
from .initial import Bumps, Initial
from .positions import Positions

__all__ = ["ShallowWater"]

_COURANT = {"centred": (1.5, 2.8), "lax_friedrichs": (0.9, 1.0), "central_upwind": (0.7, 1.0)}
"""The default and the largest stable Courant number of each scheme."""


def _optional(table: type[Any]) -> PlainValidator:
    return PlainValidator(
        lambda value: None if value is None or value is False else table._from_table(value)
    )


class ShallowWater(OceanModel):
    """The rotating shallow-water equations over bathymetry, by finite volumes.

    With the depth at rest H, h = H + η and the Coriolis parameter f = f₀ + β (y − y_middle):

        η_t + (hu)_x + (hv)_y = 0,
        (hu)_t + (hu²)_x + (huv)_y + g h η_x = f hv,
        (hv)_t + (huv)_x + (hv²)_y + g h η_y = −f hu.

    The state is η, hu and hv at the cell centres, then the positions of any drifters. Every cell
    must stay wet. Each step `dt` is divided into as many sub-steps as the CFL condition asks for.
    """

    _field_units: ClassVar = {"eta": "m", "hu": "m2 s-1", "hv": "m2 s-1"}
    _first_point: ClassVar = 0.5

    dt: PositiveFloat = 0.1
    dx: PositiveFloat = 0.5

    scheme: Literal["centred", "lax_friedrichs", "central_upwind"] = "centred"
    """`centred`: second order and undamped, for smooth flow (Attia and Sandu 2019).
    `lax_friedrichs`: first order and diffusive. `central_upwind`: second order, takes bores and
    keeps geostrophic balance (Chertock et al. 2018; Holm et al. 2020)."""

    coriolis: float = 0.0
    """The Coriolis parameter f₀ in the middle of the domain, in 1/s."""

    beta: float = 0.0
    """Its northward gradient β, in 1/(m s)."""

    boundary: Boundary = Field(default_factory=Sides)
    """wall, periodic or prescribed; or a table of those for west, east, south and north."""

    boundary_values: Annotated[BoundaryValues | None, _optional(BoundaryValues)] = None
    """A table of eta, u, v and times for prescribed edges. The default holds the initial state."""

    initial: Initial = Field(default_factory=Bumps)
    """The initial state: bumps, double_jet, eddies, wave, or a table of fields."""

    drifters: Annotated[Positions | None, _optional(Positions)] = None
    """Where passive drifters start, such as {nx = 8, ny = 8}. Their positions join the state."""

    courant: PositiveFloat | None = None
    """The bound on sub-step × ((|u| + √gh)/dx + (|v| + √gh)/dy). The default suits the scheme."""

    limiter: float | None = Field(default=None, ge=1, le=2)
    """The minmod parameter θ of `central_upwind`: 1 damps most, 2 least. The default is 1.3."""

    precision: Literal["double", "single"] = "double"
    """The arithmetic inside a forecast. Single is over twice as fast; states stay float64."""

    def check_settings(self) -> None:
        if self.limiter is not None and self.scheme != "central_upwind":
            raise ConfigError("applies to the scheme central_upwind only; remove it.", "limiter")
        if self.courant is not None and self.courant > (most := _COURANT[self.scheme][1]):
            raise ConfigError(f"{self.scheme} is unstable above {most:g}; lower this.", "courant")
        if self.bathymetry.min() <= 0:
            raise ConfigError(
                f"is {self.bathymetry.min():g} at {self._place(self.bathymetry.argmin())}. "
                "This model has no land; give every cell a positive depth.",
                "depth",
            )
        if self.boundary_values is not None and not self._ghosts.prescribed.any():
            raise ConfigError('are unused; set boundary = "prescribed".', "boundary_values")
        _ = self._initial, self._prescribed, self.space  # Building them checks their keys.

    @property
    def periodic(self) -> tuple[bool, bool]:
        return self.boundary.south == "periodic", self.boundary.west == "periodic"

    def _coriolis_at(self, y: Array) -> Array:
        return np.asarray(self.coriolis + self.beta * (y - self.extent[0] / 2))

    def _place(self, cell: int | np.integer[Any]) -> str:
        row, column = divmod(int(cell), self.nx)
        return f"x = {self.axes[1][column]:g}, y = {self.axes[0][row]:g}"

    # The state

    @cached_property
    def _released(self) -> Array:
        """The first positions of the drifters, as rows (y, x)."""
        if self.drifters is None:
            return np.empty((0, 2))
        with within("drifters"):
            return self.drifters.points(self.grid, self.grid.field("eta"))

    def build_space(self) -> Space:
        if not (count := len(self._released)):
            return self.grid
        positions = [SpaceField(name, (count,), "m") for name in ("drifter_x", "drifter_y")]
        return Space.join(self.grid, Space(positions))

    @cached_property
    def _initial(self) -> Array:
        with within("initial"):
            fields = self.initial.build(self)
        zero = np.zeros(self.shape)
        eta = fields.get("eta", zero)
        column = self.bathymetry + eta
        if column.min() <= 0:
            raise ConfigError(
                f"the surface lies below the sea bed at {self._place(column.argmin())}; "
                "make the initial waves smaller or raise model.depth.",
                "initial",
            )
        hu, hv = (fields.get(f"h{name}", column * fields.get(name, zero)) for name in "uv")
        return np.array([eta, hu, hv])

    def initial_state(self) -> Array:
        return np.concatenate([self._initial.ravel(), self._released[:, ::-1].T.ravel()])

    def default_prior(self) -> Mapping[str, Any]:
        """Return noise of a hundredth of the initial waves, small enough to leave no cell dry."""
        least = (self.bathymetry + self._initial[0]).min()
        height = 0.01 * min(np.abs(self._initial[0]).max() or least, least)
        variance = dict.fromkeys(self.space.fields, (0.01 * min(self.spacing)) ** 2)
        transport = self.gravity * least * height**2
        return {"variance": variance | {"eta": height**2, "hu": transport, "hv": transport}}

    # The forecast

    @cached_property
    def _ghosts(self) -> Ghosts:
        return Ghosts(self.shape, self.boundary)

    @cached_property
    def _prescribed(self) -> PrescribedGhosts | None:
        if not self._ghosts.prescribed.any():
            return None
        with within("boundary_values"):
            values = self.boundary_values or BoundaryValues()
            return PrescribedGhosts(self, self._ghosts, values, self._initial)

    @cached_property
    def _basin(self) -> kernels.Basin:
        """The model as the kernels read it."""
        ghosts = self._ghosts
        depth = ghosts.pad(self.bathymetry)
        # A face has the harmonic mean of two depths; the arithmetic one is unstable at a cliff.
        behind = np.array([np.roll(depth, 1, axis) for axis in (1, 0)])
        lean = depth / (depth + behind)
        y = (np.arange(len(depth)) - 1.5) * self.spacing[0]
        y = np.where(ghosts.prescribed.all(axis=1), y, self.axes[0][ghosts.rows])
        # The mirror image of a flow turns the other way.
        spin = np.outer(ghosts.row_signs * self._coriolis_at(y), ghosts.column_signs)
        # The centred scheme would reflect outgoing waves as a chequerboard. It gets the damping
        # that an upwind flux has, at the prescribed edges alone.
        rim = ghosts.rim() if self.scheme == "centred" else np.empty((0, 2), np.intp)
        across = np.where(np.abs(rim[:, 1]) == 1, *self.spacing[::-1])
        real = np.float32 if self.precision == "single" else np.float64
        return kernels.Basin(
            scheme=kernels.SCHEMES.index(self.scheme),
            width=self.nx + 4,
            spacing=self.spacing[::-1],
            wraps=self.periodic[::-1],
            gravity=self.gravity,
            limiter=self.limiter or 1.3,
            courant=self.courant or _COURANT[self.scheme][0],
            turning=5 * float(np.abs(spin).max()),
            bed=np.array([depth, *(2 * lean * behind), spin, -spin, *lean], real).reshape(7, -1),
            copies=ghosts.copies(),
            given=np.flatnonzero(ghosts.prescribed),
            rim=rim,
            pull=np.sqrt(self.gravity * depth.ravel()[rim[:, 0]]) / (2 * across),
        )

    def _edges_at(self, times: list[float]) -> Array:
        """Return the prescribed ghosts at each of these increasing times, (times, 3, ghosts)."""
        if self._prescribed is None:
            return np.empty((len(times), 3, 0))
        with within("model.boundary_values"):
            self._prescribed.check_span(times[0], times[-1])
            return np.array([self._prescribed.at(time) for time in times])

    def _check_span(self, start: float, stop: float) -> None:
        super()._check_span(start, stop)
        if self._prescribed is not None:
            with within("model.boundary_values"):
                self._prescribed.check_span(start, stop)

    def step(self, states: Array, time: float, dt: float) -> Array:
        return ShallowWater.integrate(self, states.copy(), time, time + dt)

    def integrate(self, states: Array, start: float, stop: float) -> Array:
        states = np.ascontiguousarray(states, dtype=np.float64)
        fields, flux = kernels.work_arrays(self._basin)
        slopes = np.zeros(states.shape[1] - self.grid.size)  # Further columns are drifters.
        schedule = steps(start, stop, self.dt)
        while batch := list(islice(schedule, 64)):  # Between batches, Ctrl-C is noticed.
            times, lengths = zip(*batch, strict=True)
            edges = self._edges_at([*times, times[-1] + lengths[-1]])
            spans = np.array(lengths, dtype=np.float64)
            failure = kernels.advance(self._basin, states, spans, edges, fields, flux, slopes)
            if failure >= 0:
                self._explain_failure(fields[0], times[0] + failure, started=failure > 0)
        return states

    def drift(
        self,
        states: ArrayLike,
        times: ArrayLike,
        positions: ArrayLike | None = None,
        rng: np.random.Generator | None = None,
    ) -> Array:
        """Forecast drifters in each of the rows of `states`, which hold at the first of `times`.

        They start from `positions`, rows (y, x), or else from where each state has its own. With
        `rng` the flow gets the model's error. Returns (times, members, drifters, 2), as (y, x) and
        not wrapped round periodic axes.
        """
        rows = np.atleast_2d(last_axis(states, self.space.size, "The state"))
        own, size = self.space.size, self.grid.size
        if positions is not None:
            with within("positions"):
                points = np.atleast_2d(as_floats(positions))
                if points.ndim != 2 or points.shape[1] != 2:
                    raise ConfigError(f"has shape {points.shape}; give one row (y, x) a drifter.")
                Positions(x=points[:, 1], y=points[:, 0]).points(self.grid, self.grid.field("eta"))
            own, carried = size, np.tile(points[:, ::-1].T.ravel(), (len(rows), 1))
        elif own == size:
            raise ConfigError("give these, or set model.drifters.", "positions")
        else:
            carried = rows[:, size:]
        rows = np.hstack([rows[:, :size], carried])
        tracks = [rows[:, size:].copy()]
        for start, stop in pairwise(as_floats(times).ravel().tolist()):
            self._check_span(start, stop)
            legs = [(start, stop, None)] if rng is None else self.stages(start, stop)
            for begin, end, error in legs:
                rows = self.integrate(rows, begin, end)
                if error is not None and rng is not None:
                    rows[:, :own] += error.sample(rng, len(rows))[:, :own]
            tracks.append(rows[:, size:].copy())
        return np.reshape(tracks, (len(tracks), len(rows), 2, -1))[:, :, ::-1].swapaxes(2, 3)

    def _explain_failure(self, padded: Any, time: float, started: bool) -> NoReturn:
        """Raise the `NumericalError` for a state, with its ghosts, that cannot be stepped."""
        eta, hu, hv = padded.reshape(3, -1, self.nx + 4)[:, 2:-2, 2:-2].astype(np.float64)
        column = self.bathymetry + eta
        remedy = "Raise model.depth, or lessen the prior's spread, model.error or method.inflation."
        if started and self.scheme == "centred":
            remedy += ' If the waves steepen into bores, set model.scheme = "central_upwind".'
        elif started:
            remedy += " If the step was unstable, lower model.courant."
        broken = ~(np.isfinite(eta) & np.isfinite(hu) & np.isfinite(hv))
        if broken.any():
            problem = f"the flow at {self._place(broken.argmax())} is not finite"
        elif column.min() <= 0:
            problem = f"the cell at {self._place(column.argmin())} is dry"
        else:
            speed = np.hypot(hu, hv) / column
            problem = f"one step needs over {kernels.MOST_SUB_STEPS} sub-steps"
            if speed.max() < 10 * np.sqrt(self.gravity * self.bathymetry.max()):
                remedy = "Lower model.dt."
            else:
                problem = f"the flow at {self._place(speed.argmax())} is {speed.max():.3g} m/s"
        raise NumericalError(f"In the shallow-water forecast at time {time:g}, {problem}. {remedy}")

    @cached_property
    def _sub_steps(self) -> int:
        """About how many sub-steps one step takes."""
        eta, hu, hv = self._initial
        column, (dy, dx) = self.bathymetry + eta, self.spacing
        rate = np.sqrt(self.gravity * column) * (1 / dx + 1 / dy)
        rate += (np.abs(hu) / dx + np.abs(hv) / dy) / column
        return int(np.ceil(self.dt * (rate.max() + self._basin.turning) / self._basin.courant))

    def work(self, start: float, stop: float) -> float:
        return 2e-8 * self.bathymetry.size * self._sub_steps * (stop - start) / self.dt

    def place(self, error: ErrorModel) -> ErrorModel:
        """Return an error in this model's space. A balanced one takes the physics it lacks."""
        if isinstance(error, BalancedSoar):
            rotation = np.outer(self._coriolis_at(self.axes[0]), np.ones(self.nx))
            error = error._with_physics(
                depth=self.bathymetry if np.ptp(self.bathymetry) else self.bathymetry[0, 0],
                coriolis=rotation if self.beta else self.coriolis,
                gravity=self.gravity,
            )
        return error.on(self.space)

    # The linearised forecast

    @cached_property
    def has_adjoint(self) -> bool:
        return self.scheme == "centred" and self.precision == "double" and super().has_adjoint

    def _require_adjoint(self) -> None:
        for key, needed in (("scheme", "centred"), ("precision", "double")):
            if getattr(self, key) != needed:
                raise ConfigError(
                    f'the adjoint exists for "{needed}" only; choose that, or a method that needs '
                    "none: envar, ienks, enks or esmda.",
                    f"model.{key}",
                )
        super()._require_adjoint()

    def _record(self, state: Array, start: float, stop: float) -> Linearisation:
        return CentredRecord(self, state, start, stop)

    def _record_size(self) -> int:
        return 4 * 3 * (self.shape[0] + 4) * (self.nx + 4) * self._sub_steps
