"""The compiled steps of the tsunami model and of its adjoint.

A state is (3, ny, nx). `factors` holds, for every point, the sponge factors of η, u and v, then
g h̄ Δt/Δx and g h̄ Δt/Δy. `east` and `north` are Δt/Δx and Δt/Δy.
"""

from ...utility.arrays import Array
from ...utility.compiled import kernel

__all__ = ["adjoint_steps", "forward_steps"]


@kernel
def forward_steps(states: Array, factors: Array, east: float, north: float, count: int) -> None:
    """Take `count` steps in place: the transports first, then the surface."""
    members, _, ny, nx = states.shape
    for member in range(members):
        eta, u, v = states[member, 0], states[member, 1], states[member, 2]
        for _ in range(count):
            for j in range(ny):
                u[j, 0] = factors[1, j, 0] * (u[j, 0] - factors[3, j, 0] * eta[j, 0])
                for i in range(nx - 1):
                    pull = factors[3, j, i + 1] * (eta[j, i + 1] - eta[j, i])
                    u[j, i + 1] = factors[1, j, i + 1] * (u[j, i + 1] - pull)
                below, inside = max(j - 1, 0), 1.0 if j else 0.0
                for i in range(nx):
                    pull = factors[4, j, i] * (eta[j, i] - inside * eta[below, i])
                    v[j, i] = factors[2, j, i] * (v[j, i] - pull)
            for j in range(ny):
                above, inside = min(j + 1, ny - 1), 1.0 if j + 1 < ny else 0.0
                for i in range(nx - 1):
                    loss = east * (u[j, i + 1] - u[j, i]) + north * (inside * v[above, i] - v[j, i])
                    eta[j, i] = factors[0, j, i] * (eta[j, i] - loss)
                loss = north * (inside * v[above, -1] - v[j, -1]) - east * u[j, -1]
                eta[j, -1] = factors[0, j, -1] * (eta[j, -1] - loss)


@kernel
def adjoint_steps(states: Array, factors: Array, east: float, north: float, count: int) -> None:
    """Apply the transpose of `forward_steps` in place."""
    members, _, ny, nx = states.shape
    for member in range(members):
        eta, u, v = states[member, 0], states[member, 1], states[member, 2]
        for _ in range(count):
            for j in range(ny):
                for i in range(nx):
                    eta[j, i] *= factors[0, j, i]
                u[j, 0] = factors[1, j, 0] * (u[j, 0] + east * eta[j, 0])
                for i in range(nx - 1):
                    gain = east * (eta[j, i + 1] - eta[j, i])
                    u[j, i + 1] = factors[1, j, i + 1] * (u[j, i + 1] + gain)
                below, inside = max(j - 1, 0), 1.0 if j else 0.0
                for i in range(nx):
                    gain = north * (eta[j, i] - inside * eta[below, i])
                    v[j, i] = factors[2, j, i] * (v[j, i] + gain)
            for j in range(ny):
                above, inside = min(j + 1, ny - 1), 1.0 if j + 1 < ny else 0.0
                for i in range(nx):
                    gain = inside * factors[4, above, i] * v[above, i] - factors[4, j, i] * v[j, i]
                    eta[j, i] += gain - factors[3, j, i] * u[j, i]
                for i in range(nx - 1):
                    eta[j, i] += factors[3, j, i + 1] * u[j, i + 1]
