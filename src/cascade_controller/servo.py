"""The controller as a state machine: one state in, one command out. The node and the in-process rig both step it."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from cascade_controller import segments as column
from cascade_controller.driver_link import DriverLink, Pair, Sample, State, Surplus
from cascade_controller.follower import Follower
from cascade_controller.guard import Alarm, Guard
from cascade_controller.latch import Latch
from cascade_controller.outlook import Outlook
from cascade_controller.reaction import Damping, Verdict, blind_stop, rest_speed
from cascade_controller.run import Report, Request, Run
from cascade_controller.segments import standing
from cascade_controller.setup import Setup, lowered
from cascade_controller.trip import CANCELLED, STOPPED, Trip
from gantry_core.arrays import Array
from gantry_core.config import override
from gantry_core.errors import CancelledError, RefusedError, RigError
from gantry_core.faults import Fault
from gantry_core.plan import TRAVELLING
from gantry_core.schema import FIELDS, Config
from gantry_core.trace import Trace

_MOST_HALVINGS = 3  # of the holding gains, before the driver's own brake is left to do the work
_COASTING = 10.0  # s of a driver's own time for which it may have run on alone
_STILL = 0.0, 0.0


class Servo:
    """After each `tick`, `tool` is the tool joint's command, and `ahead` any new commands (n, 3) to send ahead."""

    def __init__(self, config: Config) -> None:
        self._given, self.setup = config, Setup(config)  # the setup has `driver.velocity` as the driver was found
        self.holding, self._halvings = self.setup.holding, 0
        self._follower: Follower | None = None  # None until a driver is heard, and once it is left to brake
        self._guard = Guard(self.setup, _STILL)
        self._damping: Damping | None = None
        self._braking: Array | None = None  # the commands that are left of a blind stop
        self._command: Pair | None = None
        self._released = False  # no commands go out, so the driver brakes
        self._before: Pair = [0.0] * 4  # position and velocity that were predicted for the last tick
        self._outlook = Outlook(config)
        self.link: DriverLink | None = None
        self.latch = Latch()
        self.run: Run | None = None
        self.outcome: Trace | None = None  # of the last run, once it has ended
        self.bridging = False  # set it when the driver takes commands sent ahead
        self.tool_on, self.tool = False, 0.0
        self.ahead: Array | None = None
        self.reports: list[Report] | None = None  # make it a list to collect one a tick

    @property
    def config(self) -> Config:
        return self.setup.config

    @property
    def fault(self) -> str:
        return self.latch.text

    @property
    def mode(self) -> str:
        if self.run and self._follower:
            return self._follower.segment.mode
        return "fault" if self.fault else "holding" if self.idle else "waiting"

    @property
    def idle(self) -> bool:
        """At rest with nothing to do, with or without a latched fault."""
        if self.run or self._damping or self._follower is None or self.link is None:
            return False
        return self.link.timing.confirmed

    @property
    def reacting(self) -> bool:
        """A trip's blind stop is under way."""
        return self._braking is not None

    @property
    def wrong_rate(self) -> bool:
        return bool(self.link and self.link.timing.wrong)

    def awaits(self, stamp: int) -> bool:
        """Say whether a driver on a clock of its own is offering the very next tick."""
        return bool(self.link and not self.link.timing.wall_clock and self.link.timing.is_next(stamp))

    def tick(self, state: State) -> Pair | None:
        """Return the command that answers a state, or None for none at all."""
        command, follower, link = self._answer(state), self._follower, self.link
        if not self.bridging:
            self.ahead = None
        elif follower is None or self._command is None:
            self.ahead = self._outlook.only(self._braking)
        elif link and link.last and command:
            cutting = bool(self.run and not self.run.halted)
            self.ahead = self._outlook.renew(follower, cutting, link.last.late, waits=not link.timing.wall_clock)
        else:
            self.ahead = None
        return command

    def _answer(self, state: State) -> Pair | None:
        if self.link and self.link.interrupted(state.stamp):
            self.lose_driver("stale state: the driver's stamps jumped", state.velocity)
        link = self.link or self._meet_driver(state)
        link.bridging = self.bridging and self._outlook.ticks > 0
        if not link.usable(state):
            text = "non-finite state: the driver sent a position or velocity that is not a number"
            self.link = None
            self._lose_sight(Trip(Fault.ENCODER, text))  # a driver may well start without values
            return self._brake_blindly()
        repeated = link.repeated(state)
        samples = link.samples(state, self._command, self._expected)
        if not samples:
            surplus = link.surplus(state)
            if surplus is Surplus.FAULT:
                self._lose_sight(
                    Trip(Fault.TIMING, "stale state: the driver's clock stopped; its stamps do not advance")
                )
            if self._follower or repeated:
                return self._command if surplus is Surplus.ANSWER else None
            return self._brake_blindly()
        if link.timing.problem and not link.timing.plausible:
            self._lose_sight(Trip(Fault.TIMING, f"wrong rate: {link.timing.problem.rstrip('.')}"), latch=bool(self.run))
            return self._brake_blindly()
        if link.gap and self._follower and (self._damping or self._follower.segment.motion):
            self._lose_sight(Trip(Fault.TIMING, f"stale state: none came for {link.gap * 1e3:.0f} ms"), _STILL)
            self._braking = None  # the driver has braked meanwhile, and the last set point is long past
        for sample in samples:
            self._control(sample, link)
        if (follower := self._follower) is None:
            return self._command
        if not (follower.setup.closed or self.run) and self.config.driver.command == "force" and abs(state.age) < 1:
            self._command = None  # with no loop, only a real driver's brake holds the axes
        return self._command

    def lose_driver(self, reason: str, velocity: Pair | None = None) -> None:
        """Latch a fault, since the driver may come back with another origin, and wait for states again."""
        known = bool(self.run or (self.link and self.link.timing.confirmed and self.setup.closed))
        self._lose_sight(Trip(Fault.DRIVER_LOST, reason), velocity or _STILL, latch=known)
        if not velocity or self.config.driver.command == "position":
            self._braking = None  # nothing says that the axes still move as they did
        self.link = None

    def after_pause(self, stamp: int) -> None:
        """Take hold anew if a driver in lock step gave up waiting, and let the axes come to rest by themselves.

        It was heard all the while, and its clock went on a little, so its origin is the same and nothing latches.
        """
        if (
            self.link
            and self.link.last
            and 1.5 * self.config.period < (stamp - self.link.last.stamp) * 1e-9 < _COASTING
        ):
            self._lose_sight(Trip(Fault.DRIVER_LOST, "the driver gave up waiting"), _STILL, latch=False)
            self._braking = self.link = None

    def obstacle(self) -> str:
        """Say why the machine is not idle."""
        if self.link is None:
            return "No usable state comes from the driver on `joint_states`. Is it, or gantry_plant, running?"
        if self.run:
            return "A run is under way."
        if self.link.ticks < 2:
            return (
                "The stamps of the driver's states do not advance. Each needs its own. If the driver waits for "
                f"commands, does it take `{FIELDS[self.config.driver.command]}`, as driver.command says?"
            )
        return self.link.timing.problem or "The machine has not come to rest."

    def prepare(self) -> Callable[[Request], Run]:
        """Return what makes a run for `start`. Any thread may call it."""
        follower = self._ready()
        return partial(Run, self.setup, self.holding, self._place(follower))

    def start(self, run: Run) -> None:
        if run.request.stops not in (None, self.latch.stops):
            raise CancelledError("The campaign was stopped on request.")
        follower = self._ready()
        moved = math.dist(self._place(follower), run.place)
        if moved > (0 if follower.setup.closed else self.config.safety.following_error) or run.basis is not self.setup:
            raise RefusedError("The driver was interrupted while the plan was being checked. Send it again.")
        self._switch(follower, run.setup, run.opening)
        self.run, self.outcome = run, None

    def configure(self, setup: Setup) -> None:
        """Take up another model and gains, at rest."""
        if self.run or self._damping:
            raise RigError(self.obstacle())
        self._given, self.setup, self.holding, self._halvings = setup.config, setup, setup.holding, 0
        if follower := self._follower:
            self._switch(follower, setup, standing("holding", setup.config, self._place(follower), setup.holding))

    def cancel(self, reason: Trip = CANCELLED) -> None:
        """Brake within the limits and hold."""
        if self.run:
            self.run.halted, self.tool_on, self.tool = reason, False, 0.0

    def stop(self) -> None:
        """Cancel, end any campaign, and refuse further runs until `reset`."""
        self.cancel(STOPPED)
        self.latch.stop()

    def can_reset(self) -> bool:
        if self._released:
            link, last = self.link, self.link and self.link.last
            if self.reacting or not (link and last):
                return False
            # After a gap, differences of position give the mean speed over it. A driver that waits has then stopped.
            return max(map(abs, last.velocity)) < rest_speed(self.config) or bool(link.gap and link.repeats)
        return self.idle or not self.fault

    @property
    def recoverable(self) -> bool:
        """The fault is one that the last run's parameters explain, and the controller has calmed the axes itself."""
        return self.latch.recoverable and self.idle

    def reset(self, automatic: bool = False) -> None:
        """An `automatic` reset clears only what the last run's parameters explain."""
        if automatic and self.fault and not self.recoverable:
            raise RigError(f"The fault stays latched ({self.fault}). Look at the machine, and then call `reset`.")
        if not self.can_reset():
            raise RigError(f"The fault stays ({self.fault}). {self.obstacle()}")
        if self._released:
            self.link, self._released = None, False
        self.latch.clear()

    def _ready(self) -> Follower:
        if self.fault:
            raise RigError(f"The controller holds a fault ({self.fault}). Call its `reset` service.")
        if self.run:
            raise RefusedError("Another run is under way.")
        if not self.idle or self._follower is None:
            raise RigError(self.obstacle())
        return self._follower

    def _place(self, follower: Follower) -> Array:
        """With the loop open, only position drives stay where they were told to."""
        if follower.setup.closed or self.config.driver.command == "position" or not (self.link and self.link.last):
            return follower.segment.place
        return np.array(self.link.last.position)

    def _switch(self, follower: Follower, setup: Setup, rest: column.Segment) -> None:
        changed = setup is not follower.setup
        follower.enter(rest, setup if changed else None)
        if changed or not setup.closed:
            self._guard = Guard(setup, rest.place.tolist())
        if self.link:
            self.link.estimated = self.link.lacks_velocity or setup.config.driver.velocity == "estimated"

    def _meet_driver(self, first: State) -> DriverLink:
        self.link = DriverLink(self._given, first)
        velocity = "estimated" if self.link.estimated else "measured"
        if velocity != self.config.driver.velocity and self.link.usable(first) and not self._released:
            self.setup = Setup(override(self._given, {"driver.velocity": velocity}))
            self.holding, self._halvings = self.setup.holding, 0
        return self.link

    def _expected(self, ticks: int) -> Array:
        if self._follower is None:
            return np.zeros((ticks + 1, 4))
        return np.vstack([self._before, self._follower.coming(ticks)[:, column.PREDICTED : column.SPEED + 2]])

    def _control(self, sample: Sample, link: DriverLink) -> None:
        if self._follower is None and not self._released:
            self._take_hold(sample.position)
        # The driver knows nothing of a new segment until a fresh command tells it, so none begins on a missed tick.
        elif self.run and self._follower and not (sample.lost or (sample.late and link.bridging)):
            self._advance(self.run, self._follower)
        if self._follower:
            self._watch(sample, self._follower, link)
        follower, run = self._follower, self.run
        if follower is None:
            command = self._brake_blindly()
            self._report(sample, -1, TRAVELLING, (*sample.position, *_STILL), _STILL, command or _STILL)
            return
        row, integral, tick, segment = follower.row, follower.integral, follower.tick, follower.segment
        applied = self._command = follower.command(sample.position, sample.velocity)
        self._before = row[column.PREDICTED : column.SPEED + 2]
        if (stand_in := self._outlook.take()) is not None and (sample.lost or sample.late):
            applied = stand_in[:2].tolist()
        if run:
            run.count(follower)
        contour, self.tool = TRAVELLING, 0.0
        if run and segment.contour is not None and tick < len(segment):
            values = *sample.position, *sample.velocity, *applied, sample.missed, sample.latency
            run.record(sample.stamp, integral, follower.preload, values)
            run.bridged, contour = link.bridging, int(segment.contour[tick])
            self.tool = float(segment.tool[tick]) if segment.tool is not None and not run.halted else 0.0
        else:
            tick = -1
        self.tool_on = contour != TRAVELLING and not (run and run.halted)
        self._report(sample, tick, contour, row[:4], integral, applied)

    def _report(self, sample: Sample, tick: int, contour: int, references: Pair, integral: Pair, command: Pair) -> None:
        if self.reports is not None:
            number = self.run.request.number if self.run else 0
            self.reports.append(Report(sample, self.mode, number, tick, contour, references, integral, command))

    def _advance(self, run: Run, follower: Follower) -> None:
        if run.advance(follower):
            return
        if run.setup is self.setup and run.holding != self.holding:
            self.holding, self._halvings = run.holding, 0
        self.outcome, self.run = run.trace(), None
        self._guard.arm(follower.segment.place.tolist())

    def _watch(self, sample: Sample, follower: Follower, link: DriverLink) -> None:
        if alarm := self._guard.check(sample, follower, link, self._damping is not None):
            own = follower.segment.gains == self.holding or self.latch.tripped
            lower = own and any(each.swinging for each in self._guard.supervisors) and not link.just_missed
            # Only these two leave no doubt about the encoder and the drive.
            if alarm.trip.cause in (Fault.OSCILLATION, Fault.TRAVEL) and follower.setup is self.setup:
                return self._damp(alarm.trip, sample, lower)
            if lower:  # for after the reset
                self._lower_gains()
            return self._let_go(alarm)
        if self._damping:
            place = follower.segment.place.tolist()
            verdict = self._damping.judge(sample.position, sample.velocity, place, self._command or _STILL)
            trip = Trip(Fault.OSCILLATION, "the machine did not come to rest")
            if verdict is Verdict.RESTING:
                self._damping = None
                self._guard.arm(place)
            elif verdict is Verdict.LINGERING:
                self._damp(trip, sample, lower=True)
            elif verdict is Verdict.RUNAWAY:
                self._let_go(Alarm(trip, _STILL))
        return None

    def _damp(self, trip: Trip, sample: Sample, lower: bool) -> None:
        """Hold the machine with the configured gains, or with lower ones if those are what swings."""
        if lower and not self._lower_gains():
            return self._let_go(Alarm(trip, _STILL))
        self._end_run(trip)
        self._take_hold([each.refuge(at) for each, at in zip(self._guard.supervisors, sample.position, strict=True)])
        self._damping = Damping(self.config, sample.velocity)
        return None

    def _lower_gains(self) -> bool:
        if possible := self._halvings < _MOST_HALVINGS:
            self.holding, self._halvings = lowered(self.holding), self._halvings + 1
        return possible

    def _take_hold(self, place: Pair) -> None:
        """Hold the machine at `place`, from empty integrators."""
        self._follower, self._guard = Follower(self.setup, self.holding, place), Guard(self.setup, place)
        self._before = [*place, *_STILL]

    def _end_run(self, trip: Trip) -> None:
        self.latch.trip(trip)
        if self.run:
            self.outcome, self.run = self.run.trace(trip), None
        self.tool_on, self.tool = False, 0.0

    def _lose_sight(self, trip: Trip, measured: Pair | None = None, latch: bool = True) -> None:
        """Open the loop for want of states. Without `measured` speeds, the axes are taken to keep to the plan."""
        if (follower := self._follower) is None:
            return
        if not latch:
            self._follower = self._damping = self._command = None
        elif measured is None:
            self._let_go(Alarm(trip, self._guard.planned_speeds(follower)))
        else:
            self._let_go(Alarm(trip, self._guard.agreed_speeds(follower, measured)))

    def _let_go(self, alarm: Alarm) -> None:
        """Stop by no measurement, and then leave the axes to the driver's brake."""
        assert self._follower
        last = self._command or self._follower.row[column.EXPECTED : column.EXPECTED + 2]
        self._braking = blind_stop(self._follower.setup.config, alarm.speeds, last)
        self._end_run(alarm.trip)
        self._follower, self._damping, self._released = None, None, True

    def _brake_blindly(self) -> Pair | None:
        left = self._braking
        self._command = None if left is None else left[0, :2].tolist()
        self._braking = left[1:] if left is not None and len(left) > 1 else None
        return self._command
