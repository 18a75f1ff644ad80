"""The stretches of references that make up a run: approach, settling, the plan with its hold, and a stop."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cascade_controller.admission import admit, check_start
from gantry_core.arrays import Array
from gantry_core.plan import TRAVELLING, Plan
from gantry_core.schema import AxisGains, Config, Gains
from gantry_model.axis import TAPS, spline
from gantry_model.loop import loops
from gantry_model.motion import rest, straight_move

# Shares of the limits. An approach must succeed on a machine whose model is still a guess.
_APPROACH = {"velocity": 0.5, "acceleration": 0.05, "jerk": 0.02, "force": 0.5}
_NEGLIGIBLE = 1e-6  # m; settling covers this much without an approach
FADE_TICKS = 40  # a change of gains is spread over these
_KNOWN = TAPS + 3  # control points before a stop that its limits depend on
_ROOMY = 0.8  # a stop prefers to leave the rest of each limit to the feedback


@dataclass(frozen=True, eq=False)
class Segment:
    mode: str  # as in `controller_state`
    gains: Gains
    rows: Array  # (n, 6): position reference, velocity reference and predicted position
    points: Array | None = None  # (n + 4, 2): the model's motion; None at rest
    contour: Array | None = None  # (n,): only for the plan, which is the part that is traced
    feedforward: bool = False  # the references carry the whole force, so the integrators stand still

    def __len__(self) -> int:
        return len(self.rows)


def standing(mode: str, place: Array, gains: Gains, ticks: int) -> Segment:
    return Segment(mode, gains, rest(np.r_[place, 0, 0, place], ticks))


def run_segments(
    plan: Plan, gains: Gains, config: Config, place: Array, holding: Gains, approach: bool
) -> list[Segment]:
    """Return a whole run for a machine that rests at `place` under the `holding` gains. Raises RefusedError."""
    hold = round(config.safety.hold / config.period)
    points = admit(plan, gains, config, hold)
    if not approach:
        check_start(plan, place, config)
    start, segments = plan.position[0], []
    if math.dist(place, start) > _NEGLIGIBLE:
        reduced = {name: getattr(config.limits, name) * share for name, share in _APPROACH.items()}
        move = straight_move(place, start, config, config.limits.model_copy(update=reduced))
        segments.append(Feedforward(config, holding).segment("approaching", np.vstack([rest(place, TAPS + 2), move])))
    settle = max(round(config.safety.settle / config.period), FADE_TICKS)
    rows = np.column_stack([*plan.references(hold), np.vstack([plan.position, rest(plan.position[-1], hold)])])
    contour = np.r_[plan.contour, np.full(hold, TRAVELLING)]
    return [*segments, standing("approaching", start, gains, settle), Segment("running", gains, rows, points, contour)]


class Feedforward:
    """Turns a motion into references while the integrators stand still, so that none is left to empty afterwards."""

    def __init__(self, config: Config, gains: Gains) -> None:
        x, y = (AxisGains(kp=axis.kp, kv=axis.kv * (1 + axis.ki * config.period), ki=0) for axis in gains.both)
        self._gains, self._loops = gains, loops(config, Gains(x=x, y=y))

    def segment(self, mode: str, points: Array) -> Segment:
        """The first tick of `points` is already past: it only gives the second its velocity."""
        (x, vx, _), (y, vy, _) = (loop.invert(points[:, axis]) for axis, loop in enumerate(self._loops))
        return Segment(mode, self._gains, np.column_stack([x, y, vx, vy, x, y])[1:], points[1:], feedforward=True)


class Stopper:
    """Finds the shortest least-jerk stop that holds the limits, from any tick of a motion.

    The steps between the control points of such a stop lie on a cubic through the last two steps and two zeros. So a
    stop, and all that limits it, is linear in the last few points, and one product tries every length.
    """

    def __init__(self, config: Config) -> None:
        limits, period = config.limits, config.period
        shortest = limits.velocity / limits.acceleration + limits.acceleration / limits.jerk
        by_jerk = math.sqrt(6 * limits.velocity / limits.jerk)
        by_force = limits.velocity * max(model.m1 + model.m2 for model in config.model.both) / limits.force
        longest = max(4 * max(shortest, by_jerk, by_force) / period, 8)
        self._lengths = np.unique(np.geomspace(3, longest, 14).round().astype(int))
        self._points = np.array([_stop_weights(length, self._lengths[-1] + TAPS + 3) for length in self._lengths])
        windows = sliding_window_view(self._points, TAPS, axis=1)
        self._maps = []
        for model in config.model.both:
            axis = spline(model, period)
            position, force = windows @ axis.position_taps, windows @ axis.force_taps
            first = _KNOWN - TAPS + 1  # the first tick that the stop can change
            rates = [np.diff(position, order, axis=1)[:, first - order :] / period**order for order in (1, 2, 3)]
            shares = rates[0] / limits.velocity, rates[1] / limits.acceleration, rates[2] / limits.jerk
            self._maps.append(np.stack([position[:, first:], *shares, force[:, first:] / limits.force]))
        self._position_taps = np.column_stack([spline(model, period).position_taps for model in config.model.both])
        self._travel = np.array(limits.travel.both)

    def stop(self, segment: Segment, tick: int, insist: bool) -> Array | None:
        """Return the control points of a stop from `tick`, for `Feedforward`, or None to try again a tick later.

        With `insist`, the gentlest stop will do even if it breaks a limit. None leaves the travel in any case.
        """
        assert segment.points is not None
        known = segment.points[np.arange(tick + TAPS - _KNOWN, tick + TAPS).clip(0, len(segment.points) - 1)]
        origin = known[-1]
        series = np.array([weights @ (known[:, axis] - origin[axis]) for axis, weights in enumerate(self._maps)])
        # The machine is where the plan predicts, which for a learned plan is not quite where the model is.
        origin = origin + segment.rows[tick, 4:] - (self._position_taps * known[-TAPS:]).sum(axis=0)
        low = np.minimum(self._travel[:, 0], segment.rows[tick, 4:]) - origin - _NEGLIGIBLE
        high = np.maximum(self._travel[:, 1], segment.rows[tick, 4:]) - origin + _NEGLIGIBLE
        inside = ((series[:, 0].min(axis=2) >= low[:, None]) & (series[:, 0].max(axis=2) <= high[:, None])).all(axis=0)
        shares = np.abs(series[:, 1:]).max(axis=(0, 3))
        cost = np.maximum(shares[1:].max(axis=0), _ROOMY)
        cost = np.where(inside, np.where(shares[0] > 1.005, np.maximum(cost, shares[0]), cost), np.inf)
        best = int(cost.argmin())
        if cost[best] > 1 and not (insist and inside[best]):
            return None
        weights = self._points[best, _KNOWN - TAPS - 1 : _KNOWN + self._lengths[best] + TAPS]
        return origin + weights @ (known - known[-1])


def _stop_weights(length: int, padded: int) -> Array:
    """Return the weights (_KNOWN + padded, _KNOWN) that give the known control points and those of a stop."""
    known = np.eye(_KNOWN)
    before, last = np.diff(known, axis=0)[-2:]
    k = np.arange(1, padded + 1)
    ending = np.where(k < length, (k - length) * (k - length - 1), 0) / (length + 1)
    steps = np.outer(ending * (k + 1) / length, last) - np.outer(ending * k / (length + 2), before)
    return np.vstack([known, known[-1] + np.cumsum(steps, axis=0)])
