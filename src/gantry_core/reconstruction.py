"""Recover the motion between ticks from encoder samples."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gantry_core.arrays import Array
from gantry_core.axis import SUBSTEPS, TAPS, Spline, spline
from gantry_core.schema import AxisModel, Config

_REACH = 12  # ticks on either side that inform one tick
_SAMPLES = 2 * _REACH + 1
_SMOOTHING = 1e-3  # keeps the fit bounded where neither samples nor forces show the ripple
_BLIND = 0.2  # samples that show less than this share of a ripple need the forces
_FORCE_TRUST = 0.03  # the share below which the forces count for more than the samples


def _ripple_gain(taps: Array) -> float:
    """Return the gain on a *ripple*: control points that alternate, at half the tick rate."""
    return abs(float(taps @ (-1.0) ** np.arange(TAPS)))


@lru_cache(maxsize=16)
def _weights(model: AxisModel, period: float, with_force: bool) -> tuple[Array, Array]:
    """Return the weights (samples, SUBSTEPS) on positions and on forces that give the model's motion through them."""
    axis, points = spline(model, period), np.eye(_SAMPLES + TAPS - 1)
    at_ticks = np.column_stack([axis.position(column) for column in points])
    # Only the forces' quick changes count. Friction and a wrong mass would spoil their slow part.
    changes = np.diff(np.eye(_SAMPLES), 3, axis=0) * _FORCE_TRUST / (8 * _ripple_gain(axis.force_taps) + 1e-9)
    prior = changes @ _forces(axis, points) if with_force else _SMOOTHING * np.diff(points, 3, axis=0)
    fit = axis.substep_taps @ np.linalg.pinv(np.vstack([at_ticks, prior]))[_REACH : _REACH + TAPS]
    return fit[:, :_SAMPLES].T, (fit[:, _SAMPLES:] @ changes).T if with_force else np.zeros((_SAMPLES, SUBSTEPS))


def _forces(axis: Spline, points: Array) -> Array:
    return np.column_stack([np.correlate(column, axis.force_taps, "valid") for column in points])


def between_ticks(position: Array, config: Config, command: Array | None = None) -> Array:
    """Return the load's position at every substep, ((n - 1) * SUBSTEPS + 1, 2), from its samples (n, 2).

    A cubic through the samples errs by micrometres at corners. The model's own spline is exact on the model, and it
    needs no velocities, so a drive's filter cannot bias it. A stiff axis can ripple between its samples and not at
    them. There the force commands (n, 2), if known, tell the ripple.
    """
    fine = np.empty((len(position) * SUBSTEPS, 2))
    for axis, model in enumerate(config.model.both):
        padded = np.pad(position[:, axis], _REACH, mode="edge")
        if len(position) > 2:  # a trace that was cut short ends in motion
            padded[-_REACH:] += (position[-1, axis] - position[-2, axis]) * np.arange(1, _REACH + 1)
        blind = _ripple_gain(spline(model, config.period).position_taps) < _BLIND
        with_force = blind and command is not None and bool(np.isfinite(command[:, axis]).all())
        on_position, on_force = _weights(model, config.period, with_force)
        motion = sliding_window_view(padded, _SAMPLES) @ on_position
        if with_force and command is not None:
            acting = np.pad(command[:, axis], (_REACH + 1, _REACH - 1), mode="edge")  # a tick after it is commanded
            motion += sliding_window_view(acting, _SAMPLES) @ on_force
        if blind:  # the fit may miss the samples by a little, which their third difference would magnify
            motion[:, 0] = position[:, axis]
        fine[:, axis] = motion.ravel()
    return fine[: len(fine) - SUBSTEPS + 1]
