"""Recover the motion between ticks from encoder samples."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gantry_core.arrays import Array
from gantry_core.axis import SUBSTEPS, TAPS, spline
from gantry_core.schema import AxisModel, Config

_REACH = 12  # ticks on either side that inform one tick
_SMOOTHING = 1e-3  # keeps the fit bounded for axes whose samples cannot show motion at half the sampling rate


@lru_cache(maxsize=16)
def _weights(model: AxisModel, period: float) -> Array:
    """Return the weights (samples, SUBSTEPS) of the model's motion that passes through the samples with least jerk."""
    axis, samples = spline(model, period), 2 * _REACH + 1
    points = np.eye(samples + TAPS - 1)
    at_ticks = np.column_stack([axis.position(column) for column in points])
    fit = np.linalg.pinv(np.vstack([at_ticks, _SMOOTHING * np.diff(points, 3, axis=0)]))[:, :samples]
    return (axis.substep_taps @ fit[_REACH : _REACH + TAPS]).T


def between_ticks(position: Array, config: Config) -> Array:
    """Return the load's position at every substep, ((n - 1) * SUBSTEPS + 1, 2), from its samples (n, 2).

    A cubic through the samples errs by micrometres at corners. The model's own spline is exact on the model, and it
    needs positions only, so a drive's velocity filter cannot bias it.
    """
    fine = np.empty((len(position) * SUBSTEPS, 2))
    for axis, model in enumerate(config.model.both):
        padded = np.pad(position[:, axis], _REACH, mode="edge")
        if len(position) > 2:  # a trace that was cut short ends in motion
            padded[-_REACH:] += (position[-1, axis] - position[-2, axis]) * np.arange(1, _REACH + 1)
        fine[:, axis] = (sliding_window_view(padded, 2 * _REACH + 1) @ _weights(model, config.period)).ravel()
    return fine[: len(fine) - SUBSTEPS + 1]
