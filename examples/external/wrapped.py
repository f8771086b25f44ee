"""A Fortran subroutine as a model, through f2py. In this folder:

pip install meson ninja
python -m numpy.f2py -c ring.f90 -m ring_core only: advance :
python wrapped.py
"""

import ring_core

import dates


class Ring(dates.Model):
    """Lorenz-96, computed by ring.f90."""

    size: int = 40
    forcing: float = 8.0
    dt: float = 0.05

    def build_space(self):
        return dates.Space.ring(self.size)

    def step(self, states, time, dt):
        states = states.copy()
        for state in states:  # A row is contiguous, so the subroutine changes it in place.
            ring_core.advance(state, self.forcing, dt, 1)
        return states


if __name__ == "__main__":
    result = dates.run(
        {
            "model": Ring(),
            "prior": {"mean": 2.0, "variance": 1.0},
            "observations": {"interval": 0.1, "variance": 1.0},
            "method": {"name": "letkf", "members": 10, "inflation": 1.08, "localization": 7.0},
            "process": {"cycles": 60, "burn_in": 20},
        }
    )
    print(f"Analysis RMSE {result.summary()['rmse_analysis']:.4f}")
