"""Initial states of the ocean models."""

from abc import abstractmethod
from typing import Annotated, ClassVar

import numpy as np
from pydantic import NonNegativeInt, PlainValidator, PositiveFloat, PositiveInt

from ...utility.arrays import Array
from ...utility.component import Component
from ...utility.errors import ConfigError, within
from .grid import OceanModel
from .values import GridValues, on_grid

__all__ = ["Bumps", "DoubleJet", "Eddies", "GivenFields", "Initial", "InitialState", "Wave"]


class InitialState(Component):
    """The state that an ocean model starts from. A subclass defines `build`."""

    _kind: ClassVar[str] = "initial_state"
    _default_name: ClassVar[str | None] = "fields"

    @abstractmethod
    def build(self, model: OceanModel) -> dict[str, Array]:
        """Return arrays (ny, nx) for any of eta, u and v, or hu and hv. The others are zero."""


Initial = Annotated[InitialState, PlainValidator(InitialState.from_config)]


class GivenFields(InitialState):
    """Your own fields, each a number, an array (ny, nx), a function of x and y, or a file."""

    eta: GridValues | None = None
    """The elevation of the surface, in metres. The default is 0, as for the other fields."""

    u: GridValues | None = None
    """The eastward velocity in m/s; for the tsunami model its field u, a transport."""

    v: GridValues | None = None
    """The northward velocity in m/s; for the tsunami model its field v, a transport."""

    hu: GridValues | None = None
    """The eastward transport in m²/s, in place of `u`."""

    hv: GridValues | None = None
    """The northward transport in m²/s, in place of `v`."""

    geostrophic: bool = False
    """Whether the currents are those in geostrophic balance with `eta`."""

    def check_settings(self) -> None:
        for current in (self.at_most_one("u", "hu"), self.at_most_one("v", "hv")):
            if current and self.geostrophic:
                raise ConfigError("cannot be given together with 'geostrophic'; keep one.", current)

    def build(self, model: OceanModel) -> dict[str, Array]:
        fields = {"eta": np.zeros(model.shape)}
        for name in ("eta", "u", "v", "hu", "hv"):
            if (values := getattr(self, name)) is not None:
                with within(name):
                    fields[name] = on_grid(values, *model.axes)
        return _balanced(fields["eta"], model) if self.geostrophic else fields


class Bumps(InitialState):
    """Two Gaussian humps and a hollow in still water, as in Attia and Sandu (2019).

    Their positions and widths, given for a basin 32 m square, stretch with the domain.
    """

    height: float = 0.7
    """The height of the largest hump, in metres. The others keep their proportion to it."""

    def build(self, model: OceanModel) -> dict[str, Array]:
        y, x = (32 * axis / length for axis, length in zip(model.axes, model.extent, strict=True))
        eta = np.zeros(model.shape)
        for height, north, east, tall, wide in (
            (0.7, 13, 11, 5.0, 5.0),
            (0.3, 23, 25, 2.1, 2.1),
            (-0.2, 17, 15, 3.1, 2.9),
        ):
            distance = ((y[:, None] - north) / tall) ** 2 + ((x - east) / wide) ** 2
            eta += height * np.exp(-distance / 2)
        return {"eta": self.height / 0.7 * eta}


class DoubleJet(InitialState):
    """An eastward jet south of a westward one, steady but unstable (Holm et al. 2020).

    With y mapped to latitudes φ from 72° to 78°, u = ±U exp(1/δ² + 1/((φ − φ_c)² − δ²)), where
    δ = 5.5° and φ_c = 73.5° or 76.5°. The surface is the trapezoidal integral of g η_y = −f u,
    which is the balance that the `central_upwind` scheme keeps exactly.
    """

    speed: float = 3.0
    """The peak velocity U, in m/s."""

    def build(self, model: OceanModel) -> dict[str, Array]:
        y = model.axes[0]
        north = np.radians(6 * y / model.extent[0] - 3)
        offset, width = np.abs(north) - np.radians(1.5), np.radians(5.5)
        u = -np.sign(north) * self.speed * np.exp(1 / width**2 + 1 / (offset**2 - width**2))
        slope = -_rotation(model) * u / model.gravity
        eta = model.spacing[0] * (np.cumsum(slope) - slope / 2)
        across = np.ones(model.nx)
        return {"eta": np.outer(eta - eta.mean(), across), "u": np.outer(u, across)}


class Eddies(InitialState):
    """Gaussian eddies of both signs at random places, in geostrophic balance.

    The field does not depend on the resolution. It fades towards edges that are not periodic.
    """

    count: PositiveInt = 24
    """The number of eddies."""

    height: float = 0.2
    """The typical elevation of an eddy's centre, in metres; each has 0.5 to 1.5 times this."""

    radius: PositiveFloat | None = None
    """The typical radius of fastest flow, in metres. The default is 1/16 of the shorter side."""

    seed: NonNegativeInt = 0
    """Chooses the eddies. A `[truth]` with another seed starts from another ocean."""

    def build(self, model: OceanModel) -> dict[str, Array]:
        typical = self.radius or model.extent.min() / 16
        eta = np.zeros(model.shape)
        draws = np.random.default_rng(self.seed).random((self.count, 4))
        for number, (*centre, size, strength) in enumerate(draws):
            radius, profiles = typical * (0.75 + size / 2), []
            for axis, length, share, wraps in zip(
                model.axes, model.extent, centre, model.periodic, strict=True
            ):
                images = length * (share + (np.arange(-2, 3) if wraps else np.zeros(1)))
                profile = np.exp(-(((axis[:, None] - images) / radius) ** 2) / 2).sum(axis=1)
                fade = np.tanh(axis / typical) * np.tanh((length - axis) / typical)
                profiles.append(profile if wraps else profile * fade**2)
            eta += (-1) ** number * self.height * (0.5 + strength) * np.outer(*profiles)
        return _balanced(eta, model)


class Wave(InitialState):
    """The raised-cosine hump that starts a tsunami (Giles et al. 2024, equation 14).

    η = d (1 + cos π(x − a)/c) (1 + cos π(y − b)/c) / 4 within the distance c of (a, b), else 0.
    """

    height: float = 1.0
    """The elevation d of the centre, in metres."""

    radius: PositiveFloat = 30_000.0
    """The radius c, in metres."""

    x: float | None = None
    """The position a of the centre. The default is the grid point a quarter of the way east."""

    y: float | None = None
    """The position b of the centre. The default is the grid point a quarter of the way north."""

    def build(self, model: OceanModel) -> dict[str, Array]:
        north, east = (
            (axis - (axis[len(axis) // 4] if centre is None else centre)) / self.radius
            for axis, centre in zip(model.axes, (self.y, self.x), strict=True)
        )
        inside = north[:, None] ** 2 + east**2 <= 1
        if not inside.any():
            raise ConfigError("the wave covers no grid point; check its x, y and radius.")
        hump = np.outer(1 + np.cos(np.pi * north), 1 + np.cos(np.pi * east)) / 4
        return {"eta": self.height * hump * inside}


def _rotation(model: OceanModel) -> Array:
    coriolis = model._coriolis_at(model.axes[0])
    if not ((coriolis > 0).all() or (coriolis < 0).all()):
        raise ConfigError(
            "geostrophic balance needs a Coriolis parameter that is nowhere zero; "
            "use the shallow_water model and set model.coriolis, for example to 1e-4."
        )
    return coriolis


def _balanced(eta: Array, model: OceanModel) -> dict[str, Array]:
    """Return the surface with the velocities f u = −g η_y and f v = g η_x."""
    north, east = (
        (np.roll(eta, -1, axis) - np.roll(eta, 1, axis)) / (2 * step)
        if model.periodic[axis]
        else np.gradient(eta, step, axis=axis)
        for axis, step in enumerate(model.spacing)
    )
    factor = model.gravity / _rotation(model)[:, None]
    return {"eta": eta, "u": -factor * north, "v": factor * east}
