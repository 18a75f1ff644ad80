"""A gentle motion that shows an axis's mass, friction and resonance: moves at several speeds under a swept sine."""

import math

import numpy as np
from scipy.signal.windows import tukey

from gantry_core.arrays import Array
from gantry_core.job import Job
from gantry_core.plan import TRAVELLING, Plan, plan_from_motion
from gantry_core.schema import AxisModel, Config, Limits
from gantry_model.axis import TAPS, spline
from gantry_model.motion import LIMITED, rest, straight_move

_SHARE = 0.25  # of each limit, for the moves and again for the sine
_REACH = 0.02  # m either side of the middle, or a quarter of the travel where that is less
_SPEEDS = (1.0, 0.4, 0.7, 0.2, 1.0, 0.55)  # of the moves, as shares of the fastest
_DURATION = 10.0  # s, roughly
_SWEEPS = 4


def excitation(config: Config, level: float = 1.0) -> tuple[Plan, Job]:
    """Return a plan that never switches the tool on, and its path as a job. `level`, up to 1, scales the motion."""
    limits = _gentle_limits(config, level)
    travel = np.array(config.limits.travel.both)
    reach = min(_REACH * level, np.ptp(travel, axis=1).min() / 4)
    moves = _moves(reach, config, limits)
    # The trip on oscillation watches the velocity error, which a wrong model makes as large as the sine itself.
    limits = limits.model_copy(update={"velocity": min(limits.velocity, 0.3 * level * config.safety.oscillation)})
    x, y = (_sweep(len(moves), model, config.period, limits) for model in config.model.both)
    middle = travel.mean(axis=1)
    points = middle + np.vstack([rest(np.zeros(2)), moves + np.column_stack([x, y[::-1]]), rest(np.zeros(2))])
    plan = plan_from_motion(points, np.full(len(points) - TAPS + 1, TRAVELLING), config)
    return plan, Job("excitation", (plan.position,))


def _gentle_limits(config: Config, level: float) -> Limits:
    """The model is in doubt, so the feedback alone must be able to supply the force without a following error trip."""
    shares = {name: getattr(config.limits, name) * _SHARE * level for name in LIMITED}
    stiffness = min(gains.kp * gains.kv for gains in config.gains.both)
    force = min(shares["force"], 0.4 * level * stiffness * config.safety.following_error)
    mass = max(model.m1 + model.m2 for model in config.model.both)
    viscous = max(model.b1 + model.b2 for model in config.model.both)
    shares["acceleration"] = min(shares["acceleration"], force / mass)
    shares["velocity"] = min(1.6 * shares["velocity"], force / max(2 * viscous, 1e-9))
    return config.limits.model_copy(update=shares)


def _moves(reach: float, config: Config, limits: Limits) -> Array:
    """Return control points (n, 2) that go out and back about 0, with x and y in opposite directions."""
    pieces = [np.zeros((1, 2))]
    while sum(map(len, pieces)) * config.period < _DURATION:
        speed = limits.velocity * _SPEEDS[len(pieces) // 2 % len(_SPEEDS)]
        target = min(reach, 0.25 * speed) * np.array([1, -1]) * (-1) ** len(pieces)
        pieces.append(straight_move(pieces[-1][-1], target, config, limits.model_copy(update={"velocity": speed})))
    return np.vstack([*pieces, straight_move(pieces[-1][-1], np.zeros(2), config, limits)])


def _sweep(ticks: int, model: AxisModel, period: float, limits: Limits) -> Array:
    """Return control points of a sine that sweeps from 1 % to 40 % of the tick rate, as large as `limits` allow."""
    rise = 1 - np.abs(2 * (np.linspace(0, _SWEEPS / 2, ticks) % 1) - 1)
    angle = math.tau * (0.01 + 0.39 * rise**1.5)  # per tick
    taps = spline(model, period)
    phasors = np.exp(1j * np.outer(angle, np.arange(TAPS)))
    position, rate = np.abs(phasors @ taps.position_taps), angle / period
    force = min(limits.force, (model.m1 + model.m2) * limits.acceleration)
    shares = [
        position * rate / limits.velocity,
        position * rate**2 / limits.acceleration,
        position * rate**3 / limits.jerk,
        np.abs(phasors @ taps.force_taps) / force,
    ]
    return np.sin(np.cumsum(angle)) / np.max(shares, axis=0) * tukey(ticks, 0.05)
