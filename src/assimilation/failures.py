"""Go on when the forecast of some members fails."""

import numpy as np

from ..utility.arrays import Array
from ..utility.errors import NumericalError
from .context import Context

__all__ = ["forecast_survivors", "mend"]


def forecast_survivors(states: Array, start: float, stop: float, context: Context) -> Array:
    """As `context.forecast`, but a failed member is a row of NaN if the run may go on without it.

    The other members get the draws that they would have had.
    """
    try:
        return context.forecast(states, start, stop)
    except NumericalError as error:
        if context._failed_members == "stop":
            raise
        reason = str(error)
    states = states.copy()
    for draw, (begin, end, noise) in enumerate(context.model.stages(start, stop)):
        for member in np.flatnonzero(np.isfinite(states).all(axis=1)):
            try:
                states[member] = context.advance(states[member : member + 1], begin, end)
            except NumericalError:
                states[member] = np.nan
        if noise is not None:
            context._propagator.add_noise(states, noise, context.cycle, draw)
        states = context.confine(states)
    failed = ~np.isfinite(states).all(axis=1)
    if len(states) - failed.sum() < 2:
        raise NumericalError(f"{reason} Fewer than 2 members are left.")
    states[failed] = np.nan
    if failed.any():
        context.record("failed_members", failed.sum())
        fate = "dropped" if context._failed_members == "drop" else "replaced"
        context.warn(
            "failed", f"Failed members are being {fate}, first in cycle {context.cycle}. {reason}"
        )
    return states


def mend(states: Array, context: Context) -> Array:
    """Drop the rows of NaN, or replace them by draws from the Gaussian of the other members."""
    failed = np.isnan(states[:, 0])
    if not failed.any():
        return states
    sound = states[~failed]
    if context._failed_members == "drop":
        return sound
    mean = sound.mean(axis=0)
    mixing = context.rng_of("replacement").standard_normal((failed.sum(), len(sound)))
    states[failed] = mean + mixing @ (sound - mean) / np.sqrt(len(sound) - 1)
    return context.confine(states)
