"""A motion of both axes as control points (see `axis.Spline`), its peaks, and straight moves from rest to rest."""

import math
from dataclasses import dataclass

import numpy as np

from gantry_core.arrays import Array
from gantry_core.errors import PlanningError
from gantry_core.schema import Config, Limits
from gantry_model.axis import TAPS, spline

DERIVATIVES = ("velocity", "acceleration", "jerk")
LIMITED = (*DERIVATIVES, "force")


def derivative(position: Array, order: int, period: float) -> Array:
    """Return velocity, acceleration or jerk as differences at the ticks, (n - order, 2)."""
    return np.diff(position, order, axis=0) / period**order


def peaks(position: Array, force: Array, period: float) -> dict[str, float]:
    """Return the largest velocity, acceleration, jerk and force of either axis."""
    series = [*(derivative(position, order, period) for order in (1, 2, 3)), force]
    return {name: float(np.abs(values).max(initial=0)) for name, values in zip(LIMITED, series, strict=True)}


@dataclass(frozen=True)
class Motion:
    points: Array  # (n + 4, 2)
    config: Config

    def _each_axis(self, quantity: str) -> Array:
        splines = (spline(model, self.config.period) for model in self.config.model.both)
        return np.column_stack([getattr(each, quantity)(self.points[:, axis]) for axis, each in enumerate(splines)])

    def position(self) -> Array:
        return self._each_axis("position")

    def force(self) -> Array:
        return self._each_axis("force")

    def between_ticks(self) -> Array:
        return self._each_axis("between_ticks")

    def shares(self, limits: Limits) -> dict[str, float]:
        """Return the share of each limit that the motion uses."""
        found = peaks(self.position(), self.force(), self.config.period)
        return {name: found[name] / getattr(limits, name) for name in LIMITED}


def rest(point: Array, ticks: int = TAPS) -> Array:
    return np.tile(point, (ticks, 1))


def straight_move(start: Array, end: Array, config: Config, limits: Limits) -> Array:
    """Return the control points (n, 2) that follow rest at `start` and lead to rest at `end` within `limits`.

    A step smoothed by three moving averages is a jerk-limited move. The averages lengthen until every limit holds.
    """
    distance = float(np.abs(end - start).max())
    speed = min(limits.velocity, math.sqrt(distance * limits.acceleration), (distance**2 * limits.jerk / 4) ** (1 / 3))
    if speed == 0:
        return rest(end)
    acceleration = min(limits.acceleration, math.sqrt(speed * limits.jerk))
    times = np.array([distance / speed, speed / acceleration, acceleration / limits.jerk])
    cruise, ramp, bend = np.ceil(times / config.period - 1e-9).clip(1).astype(int)
    for _ in range(100):
        rate = np.convolve(np.convolve(np.ones(ramp), np.ones(bend)), np.ones(max(cruise, ramp + bend)))
        points = np.vstack([start + np.outer(np.cumsum(rate)[:-1] / rate.sum(), end - start), rest(end)])
        shares = Motion(np.vstack([rest(start, TAPS + 3), points]), config).shares(limits)
        if max(shares.values()) <= 1 + 1e-9:
            return points
        if shares["velocity"] > 1 + 1e-9:
            cruise = math.ceil(max(cruise, ramp + bend) * shares["velocity"])
        else:
            cruise, ramp, bend = math.ceil(cruise * 1.01), math.ceil(ramp * 1.1), math.ceil(bend * 1.1)
    raise PlanningError(f"No move of {distance * 1e3:.3g} mm holds the limits. Is limits.force too low for the model?")
