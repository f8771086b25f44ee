"""The compiled square root of the balanced model error."""

from typing import Any

import numpy as np

from ...utility.arrays import Array
from ...utility.compiled import kernel

__all__ = ["TAPS", "balanced_fields"]

TAPS = 6
"""The most coarse points on which a cubic's value, or its centred slope, depends."""


@kernel
def _smooth(draw: Array, stencil: Array, line: Array, smooth: Array) -> None:
    """Fill `smooth` with the periodic convolution of one draw; `line` is room for a wrapped row."""
    rows, columns = draw.shape
    reach = len(stencil) // 2
    for row in range(rows):
        for i in range(columns):
            smooth[row, i] = 0.0
    for row in range(rows):
        for i in range(columns):
            line[i + reach] = draw[row, i]
        for i in range(reach):
            line[i] = draw[row, (i - reach) % columns]
            line[columns + reach + i] = draw[row, i % columns]
        for north in range(len(stencil)):
            target = smooth[(row + north - reach) % rows]
            for east in range(len(stencil)):
                weight, source = stencil[north, east], line[east:]
                for i in range(columns):
                    target[i] += weight * source[i]


@kernel
def _combine_rows(source: Array, taps: Any, target: Array) -> None:
    """Make each row of `target` the weighted sum of six rows of `source`."""
    places, weights = taps
    for row in range(len(target)):
        p, w, line = places[row], weights[row], target[row]
        a, b, c = source[p[0]], source[p[1]], source[p[2]]
        d, e, f = source[p[3]], source[p[4]], source[p[5]]
        wa, wb, wc, wd, we, wf = w[0], w[1], w[2], w[3], w[4], w[5]
        for i in range(len(line)):
            line[i] = wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i] + we * e[i] + wf * f[i]


@kernel
def _transpose(source: Array, target: Array) -> None:
    for row in range(target.shape[0]):
        for column in range(target.shape[1]):
            target[row, column] = source[column, row]


@kernel
def balanced_fields(draws: Array, stencil: Array, taps: Any, balance: Array, out: Array) -> None:
    """Fill `out` (draws, 3, ny, nx) with the surface and transports of each coarse draw."""
    y_values, x_values, y_slopes, x_slopes = taps
    (_, rows, columns), (ny, nx) = draws.shape, balance.shape
    line, smooth = np.empty(columns + len(stencil)), np.empty((rows, columns))
    turned, tall, wide = np.empty((columns, rows)), np.empty((nx, rows)), np.empty((rows, nx))
    for number in range(len(draws)):
        _smooth(draws[number], stencil, line, smooth)
        _transpose(smooth, turned)
        for field in range(3):
            if field != 1:  # The surface and hu share their interpolation along x.
                _combine_rows(turned, x_slopes if field else x_values, tall)
                _transpose(tall, wide)
            target = out[number, field]
            _combine_rows(wide, y_slopes if field == 1 else y_values, target)
            for row in range(ny if field else 0):
                for i in range(nx):
                    target[row, i] *= balance[row, i]
