"""Both axes' watches together: whether a tick trips, and how fast the axes are then believed to move."""

import math
from typing import NamedTuple

from cascade_controller import segments as column
from cascade_controller.driver_link import DriverLink, Pair, Sample
from cascade_controller.encoder_watch import EncoderWatch
from cascade_controller.follower import Follower
from cascade_controller.setup import Setup
from cascade_controller.supervisor import Supervisor
from cascade_controller.trip import Trip
from gantry_core.faults import Fault
from gantry_core.schema import FIELDS

_PROBE_REACH = 4e-3  # m that a probe may move an axis; it aims at a tenth of that
_MOVED = 1e-4  # m


class Alarm(NamedTuple):
    trip: Trip
    speeds: Pair  # for a blind stop


class Guard:
    """Serves from one rest to the next."""

    def __init__(self, setup: Setup, place: Pair) -> None:
        self._setup, self._place = setup, place
        self.supervisors = [Supervisor(axis, setup.config) for axis in setup.axes]
        self._encoders = [EncoderWatch(axis, index) for index, axis in enumerate(setup.axes)]
        self.arm(place)

    def arm(self, place: Pair) -> None:
        for supervisor, coordinate in zip(self.supervisors, place, strict=True):
            supervisor.arm(coordinate)

    def check(self, sample: Sample, follower: Follower, link: DriverLink, calming: bool) -> Alarm | None:
        """While an oscillation is `calming`, only the encoders are watched."""
        row, moving = follower.row, follower.segment.motion is not None
        if not self._setup.closed:
            probed = follower.segment.contour is not None
            away = math.dist(sample.position, row[column.PREDICTED : column.PREDICTED + 2])
            text = f"following error: a probe moved the machine by {away * 1e3:.3g} mm"
            return Alarm(Trip(Fault.FOLLOWING_ERROR, text), (0, 0)) if probed and away > _PROBE_REACH else None
        for i in (0, 1):
            position, velocity = sample.position[i], sample.velocity[i]
            if trip := self._encoders[i].check(position, position if link.estimated else velocity, follower):
                return self._blind(trip, sample, follower)
            predicted, clipped = row[column.PREDICTED + i], follower.laws[i].clipped
            late = link.just_missed
            if not calming and (
                trip := self.supervisors[i].check(position, velocity, predicted, clipped, moving, late)
            ):
                if trip.cause == Fault.JAM and (frozen := self._encoders[i].explains(position - predicted, predicted)):
                    return self._blind(frozen, sample, follower)
                speeds = self.agreed_speeds(follower, sample.velocity)
                speeds[i] *= trip.cause != Fault.JAM
                if late:
                    trip = Trip(Fault.TIMING, f"{trip.text}, after missed ticks")
                return Alarm(self._explained(trip, sample), speeds)
        return None

    def _blind(self, trip: Trip, sample: Sample, follower: Follower) -> Alarm:
        pairs = zip(self.planned_speeds(follower), self._encoders, strict=True)
        return Alarm(self._explained(trip, sample), [speed + each.speed for speed, each in pairs])

    def planned_speeds(self, follower: Follower) -> list[float]:
        """Return the speeds at which the commands sent so far leave axes that keep to the plan."""
        rows = follower.coming(max(axis.whole_delay for axis in self._setup.axes) + 1)
        return [float(rows[axis.whole_delay, column.SPEED + i]) for i, axis in enumerate(self._setup.axes)]

    def agreed_speeds(self, follower: Follower, measured: Pair) -> list[float]:
        """Return as much of each speed as both plan and encoder vouch for. Braking more could drive the axis back."""
        pairs = zip(self.planned_speeds(follower), measured, strict=True)
        return [min(planned, seen, key=abs) if planned * seen > 0 else 0.0 for planned, seen in pairs]

    def _explained(self, trip: Trip, sample: Sample) -> Trip:
        if trip.cause not in (Fault.JAM, Fault.ENCODER) or math.dist(sample.position, self._place) > _MOVED:
            return trip
        command = self._setup.config.driver.command
        hint = f"Nothing has moved yet: are the drives enabled, and do they take `{FIELDS[command]}` (driver.command)?"
        return Trip(trip.cause, f"{trip.text}. {hint}")
