"""Flatten curves into chords whose ends lie on them. Points are complex numbers, x + iy, in metres."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from gantry_core.arrays import Array
from gantry_parts.reading import Reading

_MAX_TURN = 0.08  # rad per chord: however small the curve, the chords fall short of its length by under 0.03 %
_PROBES = np.array([0.25, 0.5, 0.75])


def flatten(curve: Callable[[Array], Array], reading: Reading, samples: int = 48) -> Array:
    """Return points along `curve(t)` for t from 0 to 1. `samples` must be enough to see each of its bends.

    A chord of length s that turns by a leaves the curve by s a / 8. The points are spread to make that equal.
    """
    t = np.linspace(0, 1, samples + 1)
    points = curve(t)
    deviation = reading.deviation(max(np.ptp(points.real), np.ptp(points.imag)))
    chords = np.diff(points)
    bends = np.abs(np.angle(chords[1:] * chords[:-1].conj()))
    bends[np.minimum(np.abs(chords[1:]), np.abs(chords[:-1])) < 1e-6 * deviation] = 0  # rounding, not direction
    bends = np.concatenate([bends[:1], bends, bends[-1:]])
    turns = (bends[1:] + bends[:-1]) / 2
    needed = np.maximum(np.sqrt(np.abs(chords) * turns / (8 * 0.8 * deviation)), turns / _MAX_TURN)
    shares = np.concatenate([[0], np.cumsum(needed + 1e-9)])
    reading.spend(shares[-1] + 1)
    t = np.interp(np.linspace(0, shares[-1], math.ceil(shares[-1]) + 1), shares, t)
    for _ in range(30):  # inflections and cusps defeat the estimate
        points = curve(t)
        probes = curve((t[:-1, None] + np.diff(t)[:, None] * _PROBES).ravel()).reshape(-1, len(_PROBES))
        offsets, chords = probes - points[:-1, None], np.diff(points)[:, None]
        along = ((offsets * chords.conj()).real / np.maximum(np.abs(chords) ** 2, 1e-300)).clip(0, 1)
        far = np.abs(offsets - along * chords).max(axis=1) > 0.9 * deviation
        if not far.any():
            break
        reading.spend(far.sum())
        t = np.sort(np.concatenate([t, (t[:-1] + t[1:])[far] / 2]))
    return points


def bezier(controls: Sequence[complex], reading: Reading) -> Array:
    degree = len(controls) - 1

    def curve(t: Array) -> Array:
        terms = (math.comb(degree, i) * t**i * (1 - t) ** (degree - i) * point for i, point in enumerate(controls))
        return sum(terms, np.zeros(len(t), complex))

    return flatten(curve, reading)


def nurbs(controls: Array, weights: Array, knots: Array, degree: int, reading: Reading) -> Array:
    """Return a rational B-spline, with the corners that its repeated knots make."""
    from scipy.interpolate import BSpline  # slow to import, and most programs hold no spline

    homogeneous = BSpline(
        knots, np.column_stack([controls.real, controls.imag, np.ones(len(controls))]) * weights[:, None], degree
    )
    values, repeats = np.unique(knots, return_counts=True)
    low, high = knots[degree], knots[-degree - 1]
    corners = values[(repeats >= degree) & (values > low) & (values < high)]
    pieces = []
    for first, last in pairwise([low, *corners, high]):
        spans = values[np.searchsorted(values, first) : np.searchsorted(values, last) + 1]

        def curve(t: Array, spans: Array = spans) -> Array:
            x, y, weight = homogeneous(np.interp(t, np.linspace(0, 1, len(spans)), spans)).T
            return (x + 1j * y) / weight

        pieces.append(flatten(curve, reading, samples=32 * len(spans)))
    return join(pieces)


def arc(centre: complex, start: complex, end: complex, sweep: float, reading: Reading) -> Array:
    """Return a circular arc. Radii that differ at its two ends are blended, so that it meets both."""
    first, last = abs(start - centre), abs(end - centre)
    radius = max(first, last, 1e-300)
    step = min(_MAX_TURN, math.sqrt(8 * reading.deviation(radius * min(abs(sweep), 1)) / radius))
    count = abs(sweep) / step if step > 0 else math.inf
    reading.spend(count + 1)
    t = np.linspace(0, 1, max(math.ceil(count), 1) + 1)
    points = centre + (first + (last - first) * t) * np.exp(1j * (np.angle(start - centre) + sweep * t))
    points[0], points[-1] = start, end
    return points


def ellipse(centre: complex, u: complex, v: complex, first: float, sweep: float, reading: Reading) -> Array:
    """Return centre + u cos t + v sin t from t = `first` on. Any affine image of an arc has this form."""

    def curve(t: Array) -> Array:
        return centre + u * np.cos(first + sweep * t) + v * np.sin(first + sweep * t)

    for turn in (1, -1):
        if abs(v - turn * 1j * u) <= 1e-12 * abs(u):
            start, end = curve(np.array([0.0, 1.0]))
            return arc(centre, start, end, turn * sweep, reading)
    reading.spend(abs(sweep))  # refuses a sweep that is not finite
    return flatten(curve, reading, samples=16 + math.ceil(40 * abs(sweep)))


def join(pieces: Sequence[Array | Sequence[complex]]) -> Array:
    """Return one path from pieces that each begin where the one before ends."""
    return np.concatenate([pieces[0][:1], *(piece[1:] for piece in pieces)])
