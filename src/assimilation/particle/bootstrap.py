"""The bootstrap particle filter."""

from typing import ClassVar

from .base import ParticleFilter

__all__ = ["BootstrapPF"]


class BootstrapPF(ParticleFilter):
    """The bootstrap particle filter (Gordon, Salmond and Smith 1993).

    Particles follow the model, and each weight is multiplied by p(y | x). Any model, operator and
    error will do, and the answer is exact as the particles grow in number; but that number must
    grow exponentially with the number of independent observations.
    """

    matches_kalman = "in_the_limit"
    _better_methods: ClassVar[str] = (
        "local_pf or letkf (or, with Gaussian model error, optimal_pf or iewpf)"
    )
