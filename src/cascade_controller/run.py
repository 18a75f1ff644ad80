"""One run on its way through the controller, and how it ended."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from cascade_controller.segments import Feedforward, Segment, Stopper, run_segments
from gantry_core.arrays import Array
from gantry_core.plan import Plan
from gantry_core.schema import Config, Gains
from gantry_core.trace import Trace

_LONGEST_WAIT = 40  # ticks that a cancelled run follows its plan in search of a stop within the limits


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
        self.number, self.gains, self.config, self.place = number, gains, config, place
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

    def braking(self, stopper: Stopper, segment: Segment, tick: int) -> Segment | None:
        """Return a stop from this tick of a segment in motion, or None to follow it one tick further."""
        self._waited += 1
        points = stopper.stop(segment, tick, insist=self._waited > _LONGEST_WAIT)
        return None if points is None else self._feedforward[segment.gains].segment("braking", points)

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
