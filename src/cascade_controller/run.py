"""One run on its way through the controller, and how it ended."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cascade_controller.admission import admit, admit_probe, check_start
from cascade_controller.driver_link import Pair, Sample
from cascade_controller.follower import Follower
from cascade_controller.segments import Segment, following, planned, probing, standing
from cascade_controller.setup import Setup
from cascade_controller.trip import Trip
from gantry_core.arrays import Array
from gantry_core.axis_schema import Gains
from gantry_core.config import require_commissioned
from gantry_core.faults import Fault
from gantry_core.plan import Plan
from gantry_core.rig import Manner
from gantry_core.schema import Config
from gantry_core.trace import Trace
from gantry_model.motion import Motion, lead_in, straight_move

_LONGEST_WAIT = 40  # ticks that a cancelled run follows its plan in search of a stop within the limits
_NEGLIGIBLE = 1e-6  # m; settling covers this much without an approach
# Shares of the limits for an approach: on a model that is still a guess, and on one that was measured.
_WARY = {"velocity": 0.5, "acceleration": 0.05, "jerk": 0.02, "force": 0.5}
_BRISK = {"velocity": 0.95, "acceleration": 0.5, "jerk": 0.25, "force": 0.7}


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
class Request:
    plan: Plan
    gains: Gains | None = None  # None keeps the configured ones
    approach: bool = True
    number: int = 0
    manner: Manner = field(default_factory=Manner)
    tolerance: float = 0.0  # m, to judge rest by; 0 keeps the configured one
    provisional: Config | None = None
    stops: int | None = None  # refuse it unless `stop` has been called this often


class Run:
    """All that is slow happens on construction, which may be on any thread and raises RefusedError."""

    def __init__(self, setup: Setup, holding: Gains, place: Array, request: Request) -> None:
        self.request, self.basis, self.place = request, setup, place
        if request.provisional:
            setup = Setup(request.provisional)
            holding = setup.holding
        else:
            require_commissioned(setup.config)
        self.setup, self.holding, config = setup, holding, setup.config
        self.gains = request.gains or config.gains
        self._tolerance = request.tolerance or config.limits.tolerance
        if expected := config.planner.expected_error:  # the plan leaves only that much for a start that is off
            self._tolerance = min(self._tolerance, 3 * expected)
        if setup.closed:
            self.segments = deque(self._closed_loop(request.plan))
        else:
            admit_probe(request.plan, config)
            self.segments = deque([probing(request.plan, config, place)])
        traced = self.segments[-1]
        self.opening = standing("approaching", config, place, holding)
        self._contour = np.asarray(traced.contour)
        self._table = np.full((len(traced), 8), np.nan)  # filled now, so that no tick meets a page fault
        self._total = sum(len(each) for each in self.segments if each.motion or each is traced)
        self._rows = self._start_ns = self._waited = self._done = self.ticks = 0
        self._integral = self._preload = [0.0, 0.0]
        self.halted: Trip | None = None
        self.bridged = False

    def _closed_loop(self, plan: Plan) -> list[Segment]:
        config, start, request = self.setup.config, plan.position[0], self.request
        plan = plan.extended(round(config.safety.hold / config.period))
        found = admit(plan, self.gains, config)
        if not request.approach:
            check_start(plan, self.place, config)
        segments = []
        if math.dist(self.place, start) > _NEGLIGIBLE:
            measured = all(axis.model.measured_hz for axis in self.setup.axes)
            move = straight_move(self.place, start, config, config.limits.scaled(_BRISK if measured else _WARY))
            motion = Motion(np.vstack([lead_in(self.place, config), move]), config)
            segments.append(following("approaching", motion, self.holding, self._tolerance))
        settling = standing("approaching", config, start, self.gains, round(config.safety.settle / config.period))
        return [*segments, settling, planned(plan, found, config, request.manner.tool, self._tolerance)]

    @property
    def progress(self) -> float:
        return min(self._done / self._total, 1.0)

    def count(self, follower: Follower) -> None:
        self.ticks += 1
        self._done += follower.segment.motion is not None or follower.segment.contour is not None

    def record(self, stamp: int, integral: list[float], preload: Pair, row: tuple[float, ...]) -> None:
        """Add position, velocity, command, missed and latency to the trace."""
        if not self._rows:
            self._start_ns, self._integral, self._preload = stamp, integral, list(preload)
        self._table[self._rows] = row
        self._rows += 1

    def advance(self, follower: Follower) -> bool:
        """Give the follower its next segment when one is due. Return False once the machine holds again."""
        if self.halted:
            self._brake(follower)
        while follower.finished or self._may_end_early(follower):
            if self.segments:
                follower.enter(self.segments.popleft())
            elif follower.segment.mode == "holding":
                return False
            else:
                if (
                    not self.halted and self.gains == self.setup.config.gains
                ):  # if a trip lowered them, they are cleared
                    self.holding = self.gains
                follower.enter(standing("holding", self.setup.config, follower.segment.place, self.holding))
        return True

    def _may_end_early(self, follower: Follower) -> bool:
        segment, manner = follower.segment, self.request.manner
        if segment.contour is not None and not manner.brief:
            return False
        # The follower goes on cancelling what still rings. A trace that is learned from must not hold such commands.
        if follower.tick < (segment.over if manner.brief and not manner.provisional else segment.least):
            return False
        return follower.rests(self._tolerance)

    def _brake(self, follower: Follower) -> None:
        self.segments.clear()
        segment, stopper = follower.segment, self.setup.stopper
        if segment.motion is None:
            if segment.contour is None:  # settling needs no brake, and a probe stops its axis itself
                follower.tick = max(follower.tick, len(segment))
        elif stopper and segment.mode != "braking" and not follower.finished:
            self._waited += 1
            if stop := stopper.stop(segment, follower.tick, insist=self._waited > _LONGEST_WAIT):
                follower.enter(stop)

    def trace(self, trip: Trip | None = None) -> Trace:
        """Return views of what was recorded, so that ending a run costs the tick nothing."""
        table, ended = self._table[: self._rows], trip or self.halted or Trip(Fault.NONE, "")
        return Trace(
            period=self.setup.config.period,
            position=table[:, 0:2],
            velocity=table[:, 2:4],
            force=table[:, 4:6],
            contour=self._contour[: self._rows],
            missed=table[:, 6] > 0,
            latency=table[:, 7],
            integral=np.array(self._integral),
            start_ns=self._start_ns,
            fault=ended.text,
            cause=ended.cause,
            bridged=self.bridged,
            preload=np.array(self._preload),
            cycle_ticks=self.ticks,
        )
