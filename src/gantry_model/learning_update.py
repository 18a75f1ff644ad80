"""Iterative learning: move a plan's references so that the next run comes closer to the plan's predicted motion."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded

from gantry_core.arrays import Array
from gantry_core.plan import Plan
from gantry_core.schema import Config, Limits
from gantry_core.trace import Trace
from gantry_model.axis import TAPS, spline
from gantry_model.loop import loops
from gantry_model.motion import DERIVATIVES, Motion, derivative, rest

_SMOOTHING = 0.02  # weight on the correction's jerk. It halves the gain near a quarter of the sampling rate
_GAIN = 0.85
_LEAST_GAIN = 0.1
_ENDING = 0.1  # s over which the correction settles on a constant


def with_room_to_learn(plan: Plan) -> Plan:
    """Return the plan with a rest at its end, in which corrections can die away."""
    extra = round(1.5 * _ENDING / plan.period)
    position_ref, velocity_ref = plan.references(extra)
    position = np.vstack([plan.position, rest(plan.position[-1], extra)])
    contour = np.pad(plan.contour, (0, extra), mode="edge")
    return replace(plan, position_ref=position_ref, velocity_ref=velocity_ref, position=position, contour=contour)


def tracking_error(plan: Plan, trace: Trace) -> Array:
    """Return the predicted motion less the measured one, (n, 2)."""
    return plan.position - trace.position[: len(plan)]


def update(plan: Plan, trace: Trace, config: Config, scatter: float) -> Plan | None:
    """Return the plan corrected for what `trace` shows, or None when no correction respects the limits.

    `config.model` should be the best model at hand. `scatter` is the part of the error, rms in metres, that does not
    repeat. The gain falls as the error nears it, so later runs average the noise rather than chase it.
    """
    error = tracking_error(plan, trace)
    gain = max(_GAIN * (1 - scatter**2 / max(np.mean(error**2), 1e-30)), _LEAST_GAIN)
    correction = Motion(np.column_stack([_explain(error[:, axis], config, axis) for axis in (0, 1)]), config)
    moved, pushed = correction.position(), np.vstack([correction.force()[1:], [0, 0]])
    for step in gain * 0.5 ** np.arange(4):
        # The last run was the plan's motion less the correction's. The next lies between the two.
        before = _shares(plan.position - moved, trace.force[: len(plan)], config.limits, plan.period)
        after = _shares(
            plan.position - (1 - step) * moved, trace.force[: len(plan)] + step * pushed, config.limits, plan.period
        )
        if (after <= np.maximum(before, 1)).all():
            inverses = [
                loop.invert(step * correction.points[:, axis], friction=False)
                for axis, loop in enumerate(loops(config, plan.gains))
            ]
            position, velocity = (np.column_stack([inverse[part] for inverse in inverses]) for part in (0, 1))
            velocity[-1] = 0
            return replace(plan, position_ref=plan.position_ref + position, velocity_ref=plan.velocity_ref + velocity)
    return None


def _explain(error: Array, config: Config, axis: int) -> Array:
    """Return the control points (n + 4,) of a smooth motion, from rest to rest, that is near `error` (n,).

    This is norm-optimal learning. Its normal equations are banded, so the cost is linear in the job's length.
    """
    ticks, taps = len(error), spline(config.model.both[axis], config.period).position_taps
    fit = sparse.diags(taps, range(TAPS), (ticks, ticks + TAPS - 1), "csc")[:, TAPS:]
    jerk = sparse.diags([-1.0, 3, -3, 1], range(4), (ticks + 1, ticks + TAPS - 1), "csc")[:, TAPS:]
    normal = fit.T @ fit + _SMOOTHING * (jerk.T @ jerk)
    bands = np.array([np.pad(normal.diagonal(offset), (0, offset)) for offset in range(TAPS)])
    points = np.r_[np.zeros(TAPS), solveh_banded(bands, fit.T @ error, lower=True)]
    ending = min(round(_ENDING / config.period), ticks - 1)
    blend = np.sin(np.linspace(0, np.pi, ending).clip(max=np.pi / 2)) ** 2
    points[-ending:] += blend * (error[-ending:].mean() - points[-ending:])
    return points


def _shares(position: Array, force: Array, limits: Limits, period: float) -> Array:
    """Return the share used of the limits on velocity, acceleration, jerk, force and travel."""
    rates = [
        np.abs(derivative(position, order, period)).max() / getattr(limits, name)
        for order, name in enumerate(DERIVATIVES, start=1)
    ]
    low, high = np.array(limits.travel.both).T
    travel = np.abs(2 * position - low - high) / (high - low + 2 * limits.tolerance)
    return np.array([*rates, np.abs(force).max() / limits.force, travel.max()])
