"""Watches each tick for a reason to trip, and after a trip for whether the machine comes to rest."""

from collections.abc import Sequence
from typing import Literal

from gantry_core.arrays import AXES
from gantry_core.schema import Config

_SWINGS = 6  # alternating swings of the velocity error that make an oscillation
_SWING_GAP = 0.25  # s; swings further apart than this are unrelated
_WINDOW = 0.15  # s over which rest, or the decay towards it, is judged
_DECAY = 0.9  # of the peak speed from one window to the next, at the least
_WINDOWS = 30  # after which a machine at rest counts as recovered wherever it stands


class Supervisor:
    """The trips of one axis."""

    def __init__(self, config: Config, axis: int) -> None:
        safety, limits = config.safety, config.limits
        self._name, self._period, self._travel = AXES[axis], config.period, limits.travel.both[axis]
        self._following, self._oscillation = safety.following_error, safety.oscillation
        self._overspeed, self._force_limit = limits.velocity * safety.overspeed, limits.force
        self._saturation = safety.saturation
        self.arm(sum(self._travel) / 2)

    def arm(self, place: float) -> None:
        """Start afresh at rest. An axis that stands beyond its travel may come back, but go no further."""
        self._low, self._high = min(self._travel[0], place), max(self._travel[1], place)
        self._error = self._saturated = self._since_swing = 0.0
        self._direction = self._swings = 0
        self._predicted = place

    @property
    def swinging(self) -> bool:
        """A fast-growing oscillation reaches another trip before its own."""
        return self._swings >= _SWINGS // 2

    def refuge(self, position: float) -> float:
        """Return where to hold after a trip: here, or back inside the travel if that is too near to give a kick."""
        reach = 2 * self._following
        return min(max(min(max(position, self._low), self._high), position - reach), position + reach)

    def frozen(self, unchanged: int, velocity: float, predicted: float) -> str:
        """Return a reason when a position has been repeated `unchanged` times although the axis should be fast."""
        speed, self._predicted = max(abs(velocity), abs(predicted - self._predicted) / self._period), predicted
        if unchanged >= 2 and speed > self._overspeed / 5:
            return f"stale state: the position of {self._name} froze in motion; an encoder failed or the axis jammed"
        return ""

    def check(self, position: float, velocity: float, predicted: float, force: float, moving: bool) -> str:
        """Return why this tick trips, or an empty string. `force` is the last command."""
        error = position - predicted
        drift, self._error = (error - self._error) / self._period, error
        if max(self._low - position, position - self._high) > self._following / 4:
            return f"travel: {self._name} reached {position * 1e3:.2f} mm, beyond limits.travel"
        if abs(velocity) > self._overspeed:
            return f"overspeed: {self._name} reached {abs(velocity):.3f} m/s, beyond safety.overspeed"
        if abs(error) > self._following:
            return f"following error: {self._name} was {abs(error) * 1e3:.2f} mm from its predicted motion"

        # Draining slowly also catches a force that bangs from one limit to the other.
        clipped = abs(force) >= self._force_limit
        self._saturated = max(0.0, self._saturated + (self._period if clipped else -self._period / 2))
        if self._saturated > self._saturation:
            return f"saturation: the force on {self._name} stayed at its limit of {self._force_limit:g} N"

        self._since_swing += self._period
        if self._since_swing > _SWING_GAP:
            self._swings = 0
        # In motion, a wrong model makes the axis ring a little at every corner.
        if abs(drift) > self._oscillation * (1 if moving else 0.25) and drift * self._direction <= 0:
            self._direction, self._since_swing = (1 if drift > 0 else -1), 0.0
            self._swings += 1
            if self._swings >= _SWINGS:
                return f"oscillation: {self._name} swung by {abs(drift) * 1e3:.0f} mm/s about its predicted motion"
        return ""


class Recovery:
    """Judges the damping that follows a trip."""

    def __init__(self, config: Config, velocity: Sequence[float]) -> None:
        self._window = max(round(_WINDOW / config.period), 8)
        self._rest_speed = rest_speed(config)
        # One more period of full force is already on its way when a trip is seen.
        kick = 2 * config.period * config.limits.force / min(model.m1 + model.m2 for model in config.model.both)
        self._runaway = max(config.limits.velocity * config.safety.overspeed, *map(abs, velocity)) + kick
        self._near = config.safety.following_error / 8
        self._ticks, self._peak, self._previous = 0, 0.0, float("inf")

    def judge(
        self, velocity: Sequence[float], distance: float
    ) -> Literal["slowing", "resting", "lingering", "runaway"]:
        """`distance` is from the place being held."""
        self._ticks += 1
        self._peak = max(self._peak, abs(velocity[0]), abs(velocity[1]))
        if self._peak > self._runaway:
            return "runaway"
        if self._ticks % self._window:
            return "slowing"
        peak, previous = self._peak, self._previous
        self._previous, self._peak = peak, 0.0
        if peak >= self._rest_speed:
            return "lingering" if peak > _DECAY * previous else "slowing"
        # Under a steady load the integrators need time to draw the axes in, and without them they never do.
        return "resting" if distance < self._near or self._ticks >= _WINDOWS * self._window else "slowing"


def rest_speed(config: Config) -> float:
    """Return the speed below which an axis counts as resting: well under any oscillation, and over encoder noise."""
    return config.safety.oscillation / 8
