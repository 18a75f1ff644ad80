"""The controller as a state machine: one state in, one command out. The node and the in-process rig both step it."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from cascade_controller.admission import holding_gains, lowered
from cascade_controller.driver_link import Feed, Pair, Sample, State
from cascade_controller.follower import Follower
from cascade_controller.run import Outcome, Report, Run
from cascade_controller.segments import Stopper
from cascade_controller.supervisor import Recovery, Supervisor, rest_speed
from gantry_core.config import override
from gantry_core.errors import RefusedError, RigError
from gantry_core.plan import TRAVELLING, Plan
from gantry_core.schema import Config, Gains

STOPPED = "stopped on request"
_MOST_HALVINGS = 3  # of the holding gains, before the driver's own brake is left to do the work


class Servo:
    def __init__(self, config: Config) -> None:
        self._given = self.config = config  # `config` has `driver.velocity` as the driver was found
        self.holding = holding_gains(config)
        self._supervisors = Supervisor(config, 0), Supervisor(config, 1)
        self._stopper = Stopper(config)
        self._follower: Follower | None = None  # None while the loop is open
        self._recovery: Recovery | None = None
        self._command: Pair | None = None
        self._released = False  # no commands go out, so the driver brakes
        self._stopped_since_trip = False
        self._halvings = 0
        self.feed: Feed | None = None
        self.run: Run | None = None
        self.outcome: Outcome | None = None  # of the last run, once it has ended
        self.fault = ""
        self.tool_on = False
        self.reports: list[Report] | None = None  # make it a list to collect one a tick

    @property
    def mode(self) -> str:
        if self.run and self._follower:
            return self._follower.segment.mode
        return "fault" if self.fault else "holding" if self.idle else "waiting"

    @property
    def idle(self) -> bool:
        """At rest with nothing to do, with or without a latched fault."""
        if self.run or self._recovery or self._follower is None or self.feed is None:
            return False
        return self.feed.timing.confirmed

    @property
    def wrong_rate(self) -> bool:
        return bool(self.feed and self.feed.timing.wrong)

    def awaits(self, stamp: int) -> bool:
        """Say whether a driver on a clock of its own is offering the very next tick."""
        return bool(self.feed and not self.feed.timing.wall_clock and self.feed.timing.is_next(stamp))

    def tick(self, state: State) -> Pair | None:
        """Return the command that answers a state, or None for none at all."""
        if self.feed and self.feed.interrupted(state.stamp):
            self.lose_driver("stale state: the driver's stamps jumped")
        feed = self.feed or self._meet_driver(state)
        if not feed.usable(state):
            if self._follower:  # a driver may well start without values
                self._release("non-finite state: the driver sent a position or velocity that is not a number")
            self.feed = None
            return None
        samples = feed.samples(state, self._command)
        if not samples:
            return self._command if feed.repeats(state) else None
        if feed.timing.problem and not feed.timing.plausible:
            self._open_loop(f"wrong rate: {feed.timing.problem.rstrip('.')}")
        elif not self._released:
            if feed.gap and (self._recovery or (self._follower and self._follower.segment.points is not None)):
                self._open_loop(f"stale state: none came for {feed.gap * 1e3:.0f} ms")
            for sample in samples:
                self._command = self._control(sample, feed)
        return self._command

    def lose_driver(self, reason: str) -> None:
        """End any run with a fault, and wait for states again."""
        self._open_loop(reason)
        self.feed = None

    def obstacle(self) -> str:
        """Say why the machine is not idle."""
        if self.feed is None:
            return "No usable state comes from the driver on `joint_states`. Is it, or gantry_plant, running?"
        if self.run:
            return "A run is under way."
        if self.feed.ticks < 2:
            return "The stamps of the driver's states do not advance. Each needs its own."
        return self.feed.timing.problem or "The machine has not come to rest."

    def prepare(self) -> Callable[[Plan, Gains | None, bool, int], Run]:
        """Return what makes a run for `start` of a plan, gains, `approach` and a number. Any thread may call it."""
        return partial(Run, self.config, self._ready().place, self.holding)

    def start(self, run: Run) -> None:
        if not np.array_equal(self._ready().place, run.place) or run.config is not self.config:
            raise RefusedError("The driver was interrupted while the plan was being checked. Send it again.")
        self.run, self.outcome = run, None

    def cancel(self, reason: str = "cancelled") -> None:
        """Brake within the limits and hold."""
        if self.run:
            self.run.halted, self.tool_on = reason, False

    def stop(self) -> None:
        """Cancel, and refuse further runs until `reset`."""
        self.cancel(STOPPED)
        self._stopped_since_trip = self.fault not in ("", STOPPED)
        self.fault = self.fault or STOPPED

    def can_reset(self) -> bool:
        if self._released:
            last = self.feed and self.feed.last
            return bool(last and max(map(abs, last.velocity)) < rest_speed(self.config))
        return self.idle or not self.fault

    def reset(self) -> None:
        if not self.can_reset():
            raise RigError(f"The fault stays ({self.fault}). {self.obstacle()}")
        if self._released:
            self.feed = None
        self._released, self.fault = False, ""
        if self._stopped_since_trip:  # a campaign resets after each trip, and must not undo a person's stop with it
            self._stopped_since_trip, self.fault = False, STOPPED
            raise RigError("The trip is cleared, but `stop` was called after it. Reset once more to clear that too.")

    def _ready(self) -> Follower:
        if self.fault:
            raise RigError(f"The controller holds a fault ({self.fault}). Call its `reset` service.")
        if self.run:
            raise RefusedError("Another run is under way.")
        if not self.idle or self._follower is None:
            raise RigError(self.obstacle())
        return self._follower

    def _meet_driver(self, first: State) -> Feed:
        self.feed = Feed(self._given, first)
        velocity = "estimated" if self.feed.estimated else "measured"
        if velocity != self.config.driver.velocity and self.feed.usable(first):
            self.config = override(self._given, {"driver.velocity": velocity})
            self.holding, self._halvings = holding_gains(self.config), 0
        return self.feed

    def _control(self, sample: Sample, feed: Feed) -> Pair | None:
        if self._follower is None:
            self._take_hold(sample.position, sample)
        elif self.run and not self.run.advance(self._follower, sample.position, self._stopper):
            if self.run.holding != self.holding:
                self.holding, self._halvings = self.run.holding, 0
            self.outcome, self.run = self.run.outcome(), None
            self._arm(self._follower.place.tolist())
        self._watch(sample, feed)
        follower, run = self._follower, self.run
        if follower is None:
            return None
        row, integral, tick, contours = follower.row(), follower.integral, follower.tick, follower.segment.contour
        force = follower.force(row, sample.position, sample.velocity)
        contour = TRAVELLING
        if run:
            run.ticks += 1
        if run and contours is not None:
            contour = int(contours[tick])
            run.record(
                sample.stamp, integral, (*sample.position, *sample.velocity, *force, sample.missed, sample.latency)
            )
        else:
            tick = -1
        self.tool_on = contour != TRAVELLING and not (run and run.halted)
        if self.reports is not None:
            self.reports.append(
                Report(sample, self.mode, run.number if run else 0, tick, contour, row[:4], integral, force)
            )
        return force

    def _watch(self, sample: Sample, feed: Feed) -> None:
        follower = self._follower
        assert follower is not None
        predicted, moving = follower.row()[4:], follower.segment.points is not None
        command, tripped = self._command or (0.0, 0.0), self.fault not in ("", STOPPED)
        for axis, supervisor in enumerate(self._supervisors):
            position, velocity = sample.position[axis], sample.velocity[axis]
            if reason := supervisor.frozen(feed.unchanged[axis], velocity, predicted[axis]):
                return self._release(reason)  # no loop can be closed on such a state
            if not self._recovery and (
                reason := supervisor.check(position, velocity, predicted[axis], command[axis], moving)
            ):
                # Lower gains cure an oscillation, but give way further to anything that pushes.
                own = follower.segment.gains == self.holding and not feed.just_missed
                reason += ", after missed ticks" * feed.just_missed
                return self._fall_back(reason, sample, lower=supervisor.swinging and (own or tripped))
        verdict = (
            self._recovery.judge(sample.velocity, math.dist(sample.position, predicted))
            if self._recovery
            else "slowing"
        )
        if verdict == "resting":
            self._recovery = None
            self._arm(follower.place.tolist())
        elif verdict != "slowing":
            self._fall_back("the machine did not come to rest", sample, lower=True, give_up=verdict == "runaway")
        return None

    def _fall_back(self, reason: str, sample: Sample, lower: bool, give_up: bool = False) -> None:
        self._latch(reason)
        if lower and self._halvings < _MOST_HALVINGS:
            self.holding, self._halvings = lowered(self.holding), self._halvings + 1
        elif lower:
            give_up = True
        if give_up:
            self._release(reason)
        else:
            self._take_hold(
                [each.refuge(at) for each, at in zip(self._supervisors, sample.position, strict=True)], sample
            )

    def _take_hold(self, place: Pair, sample: Sample) -> None:
        """Hold the machine at `place`, from no force at all."""
        late = self.fault and self.feed and self.feed.just_missed  # lower gains stand more delay
        self._follower = Follower(self.config, lowered(self.holding) if late else self.holding, place)
        self._recovery = Recovery(self.config, sample.velocity) if self.fault else None
        self._arm(place)

    def _arm(self, place: Pair) -> None:
        for supervisor, coordinate in zip(self._supervisors, place, strict=True):
            supervisor.arm(coordinate)

    def _latch(self, reason: str) -> None:
        if self.fault in ("", STOPPED):
            self._stopped_since_trip, self.fault = self.fault == STOPPED, reason
        if self.run:
            self.outcome, self.run = self.run.outcome(reason), None
        self.tool_on = False

    def _open_loop(self, reason: str) -> None:
        if self.run:
            self._latch(reason)
        self._follower = self._recovery = self._command = None

    def _release(self, reason: str) -> None:
        self._latch(reason)
        self._open_loop(reason)
        self._released = True
