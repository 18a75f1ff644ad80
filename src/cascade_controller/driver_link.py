"""Turns a driver's states into one sample a tick, whatever was lost, repeated or left out on the way."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from cascade_controller.timing import Timing
from gantry_core.schema import Config

_LONG_GAP = 0.5  # s; after this, or as long a step back, the driver counts as a new one
_AFTERMATH = 0.25  # s for which a missed tick still disturbs the motion
_SAME_PLACE = 1e-5  # m; a repeat may carry fresh noise

Pair = Sequence[float]


class State(NamedTuple):
    """What a driver reports. `age` is from the stamp until now on this host's clock, in seconds."""

    stamp: int
    position: Pair
    velocity: Pair | None = None
    effort: Pair | None = None
    age: float = math.inf


class Sample(NamedTuple):
    stamp: int
    position: Pair
    velocity: Pair
    missed: bool
    latency: float


class Feed:
    """Serves one driver, from its first state until it is lost."""

    def __init__(self, config: Config, first: State) -> None:
        self._period = config.period
        self._longest_fill = max(round(config.safety.stale / config.period), 1)
        # ros2_control reports NaN for an interface that a joint lacks.
        absent = first.velocity is None or not math.isfinite(sum(first.velocity))
        self.estimated = absent or config.driver.velocity == "estimated"
        self.timing = Timing(config.period)
        self.last: Sample | None = None
        self.ticks = self.missed = 0
        self._since_miss = math.inf
        self.gap = 0.0  # s before the last state, if too long to fill
        self.unchanged = [0, 0]  # states in a row in which each position repeated bit for bit

    @property
    def just_missed(self) -> bool:
        return self._since_miss < _AFTERMATH

    def interrupted(self, stamp: int) -> bool:
        return self.last is not None and abs(stamp - self.last.stamp) * 1e-9 > max(
            _LONG_GAP, self._longest_fill * self._period
        )

    def repeats(self, state: State) -> bool:
        """Say whether a state that adds no tick is owed the last command again.

        A driver that waits is. One whose clock has stuck is not: the same force for ever would run the axes away.
        """
        if self.last is None or state.stamp != self.last.stamp:
            return self.last is not None and state.stamp > self.last.stamp
        return not self.timing.wall_clock and math.dist(state.position, self.last.position) < _SAME_PLACE

    def usable(self, state: State) -> bool:
        if not math.isfinite(sum(state.position)):
            return False
        return self.estimated or (state.velocity is not None and math.isfinite(sum(state.velocity)))

    def samples(self, state: State, command: Pair | None) -> list[Sample]:
        """Return the ticks that a usable state adds, lost ones interpolated. `command` is the last that was sent."""
        ticks = self.timing.advance(state.stamp, state.age)
        if ticks <= 0:
            return []
        last, position, velocity = self.last, state.position, state.velocity
        if self.estimated or velocity is None:
            before, span = last.position if last else position, ticks * self._period
            velocity = (position[0] - before[0]) / span, (position[1] - before[1]) / span
        missed = self.timing.command_was_late(state.effort, command, state.age) or ticks > 1
        self.last = new = Sample(
            state.stamp, position, velocity, missed, state.age if self.timing.wall_clock else math.nan
        )
        self.ticks += ticks
        self.missed += ticks - 1 + missed
        self._since_miss = 0.0 if missed else self._since_miss + self._period
        self.gap = ticks * self._period if ticks > self._longest_fill else 0.0
        if last is None:
            return [new]
        for axis in (0, 1):
            self.unchanged[axis] = self.unchanged[axis] + 1 if position[axis] == last.position[axis] else 0
        if ticks == 1 or self.gap:
            return [new]
        return [*(_between(last, new, lost / ticks) for lost in range(1, ticks)), new]


def _between(first: Sample, second: Sample, share: float) -> Sample:
    def blend(a: Pair, b: Pair) -> Pair:
        return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])

    stamp = first.stamp + round(share * (second.stamp - first.stamp))
    return Sample(stamp, blend(first.position, second.position), blend(first.velocity, second.velocity), True, math.nan)
