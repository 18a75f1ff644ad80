"""One run on its way through the controller, and how it ended."""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cascade_controller.driver_link import Pair, Sample
from cascade_controller.follower import Follower
from cascade_controller.segments import FADE_TICKS, Feedforward, Stopper, run_segments, standing
from gantry_core.arrays import Array
from gantry_core.plan import Plan
from gantry_core.schema import Config, Gains
from gantry_core.trace import Trace

_LONGEST_WAIT = 40  # ticks that a cancelled run follows its plan in search of a stop within the limits


class Report(NamedTuple):
    """One tick, for `controller_state`."""

    sample: Sample
    mode: str
    run: int
    tick: int
    contour: int
    references: Pair  # position, then velocity
    integral: Pair
    force: Pair


@dataclass(frozen=True)
class Outcome:
    trace: Trace
    halted: str = ""  # why the run was cancelled or stopped; a trip is the trace's `fault`


class Run:
    """All that is slow happens on construction, which may be on any thread and raises RefusedError."""

    def __init__(
        self, config: Config, place: Array, holding: Gains, plan: Plan, gains: Gains | None, approach: bool, number: int
    ) -> None:
        gains = gains or config.gains
        self.number, self.gains, self.config, self.place, self.holding = number, gains, config, place, holding
        self.segments = deque(run_segments(plan, gains, config, place, holding, approach))
        self._feedforward = {each: Feedforward(config, each) for each in (holding, gains)}
        self._contour = np.asarray(self.segments[-1].contour)
        self._table = np.full((len(self._contour), 8), np.nan)  # filled now, so that no tick meets a page fault
        self._total = sum(map(len, self.segments))
        self._rows = self._start_ns = self._waited = self.ticks = 0
        self._integral = [0.0, 0.0]
        self.halted = ""

    @property
    def progress(self) -> float:
        return min(self.ticks / self._total, 1.0)

    def record(self, stamp: int, integral: list[float], row: tuple[float, ...]) -> None:
        """Add position, velocity, force, missed and latency to the trace."""
        if not self._rows:
            self._start_ns, self._integral = stamp, integral
        self._table[self._rows] = row
        self._rows += 1

    def advance(self, follower: Follower, position: Pair, stopper: Stopper) -> bool:
        """Give the follower its next segment when one is due. Return False once the machine holds again."""
        if self.halted:
            self._brake(follower, position, stopper)
        if not follower.finished:
            return True
        if self.segments:
            follower.enter(self.segments.popleft(), position)
        elif follower.segment.mode == "holding":
            return False
        else:
            if not self.halted and self.gains == self.config.gains:  # if a trip lowered them, they are now cleared
                self.holding = self.gains
            follower.enter(standing("holding", follower.place, self.holding, FADE_TICKS), position)
        return True

    def _brake(self, follower: Follower, position: Pair, stopper: Stopper) -> None:
        self.segments.clear()
        segment = follower.segment
        if segment.points is None:
            if follower.tick >= FADE_TICKS:  # settling needs no brake
                follower.tick = len(segment)
        elif segment.mode != "braking" and not follower.finished:
            self._waited += 1
            if (points := stopper.stop(segment, follower.tick, insist=self._waited > _LONGEST_WAIT)) is not None:
                follower.enter(self._feedforward[segment.gains].segment("braking", points), position)

    def outcome(self, fault: str = "") -> Outcome:
        table = self._table[: self._rows]
        trace = Trace(
            period=self.config.period,
            position=table[:, 0:2],
            velocity=table[:, 2:4],
            force=table[:, 4:6],
            contour=self._contour[: self._rows],
            missed=table[:, 6] > 0,
            latency=table[:, 7],
            integral=np.array(self._integral),
            start_ns=self._start_ns,
            fault=fault or self.halted,
        )
        return Outcome(trace, "" if fault else self.halted)
