"""The SPEEDY atmosphere (Molteni 2003) as a DATeS model, through the package `jcm` 3.0.0."""

from functools import cached_property
from importlib.resources import files

import numpy as np

import dates

LEVELS = 8
UNITS = {"u": "m s-1", "v": "m s-1", "T": "K", "q": "kg kg-1"}
LAYERS = {f"{name}{level}": unit for name, unit in UNITS.items() for level in range(1, LEVELS + 1)}


class Speedy(dates.Model):
    """Wind, temperature and humidity on 96 × 48 × 8 points, and the surface pressure.

    Time is in hours from 1 January 2000, distance in kilometres, and level 1 is the top. The sea
    and the land follow their climatology.
    """

    whole_steps_only = True

    dt: float = 6.0
    """Hours in one call of the model, which takes steps of 30 minutes."""

    @cached_property
    def core(self):
        """The model and its boundary conditions. A cached property is built once in a process."""
        from jcm.forcing import ForcingData
        from jcm.model import Model
        from jcm.physics.speedy.speedy_coords import get_speedy_coords
        from jcm.terrain import TerrainData

        grid, data = get_speedy_coords(LEVELS), files("jcm") / "data/bc/t30/clim"
        terrain = TerrainData.from_file(data / "terrain.nc", grid)
        forcing = ForcingData.from_file(data / "forcing.nc", grid, align_mode="wrap_year")
        return Model(coords=grid, terrain=terrain, start_time="2000-01-01"), forcing

    def build_space(self):
        latitudes = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(48)[0]))
        longitudes = 3.75 * np.arange(96)
        return dates.Space.sphere(latitudes, longitudes, 6371.0, {"ps": "hPa", **LAYERS})

    @cached_property
    def convert(self):
        """Compiled maps from our state to the spectral one, and back."""
        import jax
        import jax.numpy as jnp
        from jcm.physics_interface import PhysicsState

        model, _ = self.core

        def spectral(state):
            layers = state.reshape(-1, 48, 96).swapaxes(1, 2)  # jcm has longitude first.
            u, v, temperature, humidity = layers[1:].reshape(4, LEVELS, 96, 48)
            grid = PhysicsState(u, v, temperature, humidity, 0 * u, layers[0] / 1000, {})
            return model.initial_state(grid)

        def gridded(state):
            grid = model.dycore.to_physics_state(state)
            layers = grid.u_wind, grid.v_wind, grid.temperature, grid.specific_humidity
            pressure = 1000 * grid.normalized_surface_pressure[None]
            return jnp.concatenate([pressure, *layers]).swapaxes(1, 2).ravel()

        return jax.jit(spectral), jax.jit(gridded)

    @cached_property
    def fresh_physics(self):
        """What the physics remembers at the start of a call: nothing, so x is all the state."""
        return self.core[0].initial_physics_carry()

    def initial_state(self):
        """Return an atmosphere at rest."""
        return np.array(self.convert[1](self.core[0].initial_state()), dtype=float)

    def step(self, states, time, dt):
        import jax_datetime

        (model, forcing), (spectral, gridded) = self.core, self.convert
        date = np.datetime64("2000-01-01") + np.timedelta64(round(3600 * time), "s")
        ends = np.empty_like(states)
        for member, state in enumerate(states):
            end, _ = model.run_from_state_with_carry(
                spectral(state),
                forcing,
                save_interval=dt / 24,
                total_time=dt / 24,
                initial_physics_state=self.fresh_physics,
                initial_time=jax_datetime.to_datetime(str(date)),
                initial_step=np.int32(0),
            )
            ends[member] = gridded(end.dynamics)
        return ends
