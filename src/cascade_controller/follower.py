"""Follows one segment after another with the control law of both axes."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from cascade_controller import segments as column
from cascade_controller.segments import Segment, standing
from cascade_controller.setup import Setup
from gantry_core.arrays import Array
from gantry_core.axis_schema import AxisGains, Gains
from gantry_model.axis import Axis
from gantry_model.law import Law

FADE_TICKS = 40  # a step in the command that the integrator cannot take up is spread over these
_NO_STEP = 3e-7  # m; a step that moves the load by less needs no spreading
_AT_REST = 0.05  # s over which rest is judged
_OFFSET, _SWING = 0.1, 0.3  # shares of the tolerance that the error may have at rest
_SMOOTHING = 0.25  # a tick. The effort that is sent ahead must not hold one sample's noise for a whole stall
_UNSTICKING = 12.0  # 1/s at which an error that friction holds is drawn in
_STUCK = 0.9  # of the sliding friction

Pair = Sequence[float]


class Follower:
    """Starts by holding `place` with empty integrators."""

    def __init__(self, setup: Setup, gains: Gains, place: Pair) -> None:
        self.setup = setup
        self.segment, self.tick = standing("holding", setup.config, np.array(place), gains), 0
        self.laws = self._laws(gains)
        self.row: list[float] = self.segment.rows[0].tolist()  # of the coming tick
        self.preload = [0.0, 0.0]  # the friction's force when the segment began
        self.effort = [0.0, 0.0]  # what the feedback added to the last expected command
        self.smooth_effort = [0.0, 0.0]
        self.deaf = [False, False]  # the law takes an axis to be on its predicted motion
        self._quick, self._wound = [0.0, 0.0], [0.0, 0.0]
        self._held = [0.0, 0.0]  # what the integrator has put into stuck friction since the segment began
        self._step, self._fading = [0.0, 0.0], 0
        self._ringing = np.zeros((0, 2))  # the commands that are left of motions before, which cancel their ringing
        self._rubbing = np.zeros((0, 2))  # the part of those that friction needs, and only while the axis sticks
        self._errors: deque[Pair] = deque(maxlen=max(round(_AT_REST / setup.config.period), 4))

    @property
    def finished(self) -> bool:
        return self.tick >= len(self.segment) and not self._fading

    @property
    def integral(self) -> list[float]:
        return [self.laws[0].integral, self.laws[1].integral]

    def rests(self, tolerance: float) -> bool:
        """Say whether the load has lately stayed where it should be, well within `tolerance`."""
        if self._fading or len(self._errors) != self._errors.maxlen:
            return False
        for axis, errors in zip(self.setup.axes, zip(*self._errors, strict=True), strict=True):
            mean, swing = sum(errors) / len(errors), (max(errors) - min(errors)) / 2
            # An offset within the noise cannot be told from none.
            offset, counts = abs(mean) - swing / 2, 1.5 * axis.model.resolution
            if offset > max(_OFFSET * tolerance, counts) or swing > max(_SWING * tolerance, counts):
                return False
        return True

    def enter(self, segment: Segment, setup: Setup | None = None) -> None:
        """Go on with another segment, with no step in the command. Only rest may bring other gains or another setup."""
        old, new = self.row, segment.rows[0].tolist()
        final, errors = self.segment.rows[-1].tolist(), self._errors[-1] if self._errors else (0.0, 0.0)
        resting, changed = segment.motion is None, setup is not None or segment.gains != self.segment.gains
        self.setup = setup or self.setup
        if resting and self.segment.motion and self.tick < len(self.segment.rows):
            self._carry_ringing(self.segment.rows[self.tick :])
            old = final
        elif len(self._rubbing) and not resting:
            self._release_ringing(segment.rows)
        laws = self._laws(segment.gains) if changed else self.laws
        for i, (axis, was, law) in enumerate(zip(self.setup.axes, self.laws, laws, strict=True)):
            steady = was.steady - self._wound[i] + self.preload[i] * old[column.RELEASE + i]
            friction = old[column.FRICTION + i] + self.preload[i] * old[column.REMEMBERED + i]
            if resting and segment.contour is None:
                steady += final[column.EXPECTED + i] - new[column.EXPECTED + i]
            law.steady = steady
            if resting:
                stiffness = law.on_position * law.proportional
                step = steady - law.steady - (was.on_position * was.proportional - stiffness) * errors[i]
                significant = self.setup.closed and abs(step) > _NO_STEP * (stiffness or 1)
                self._step[i] = step * significant
                self._fading = FADE_TICKS if significant else self._fading
            if segment.mode == "braking":  # its feedforward knows the motion before it
                friction = 0.0
            elif axis.command == "force":  # at rest the integrator holds the friction, and so measures it
                most = axis.model.coulomb * axis.model.stiction * bool(axis.model.presliding)
                friction = max(-most, min(law.steady, most))
            self.preload[i], self._wound[i], self._held[i] = friction, 0.0, 0.0
        self.laws, self.segment, self.tick, self.row = laws, segment, 0, new

    def _carry_ringing(self, rows: Array) -> None:
        released = rows[:, column.RELEASE : column.RELEASE + 2] * self.preload
        left, rubbing = (rows[:, first : first + 2] + released for first in (column.EXPECTED, column.RESISTED))
        self._ringing = _summed(left - left[-1], self._ringing)
        if self.setup.config.driver.command == "force":  # a drive's own loop hides what friction does so slowly
            self._rubbing = _summed(rubbing - rubbing[-1], self._rubbing)

    def _release_ringing(self, rows: Array) -> None:
        """Ringing works the friction loose over its whole length. Once the axis slides, none of that applies."""
        release = rows[:, column.RELEASE : column.RELEASE + 2].take(range(len(self._rubbing)), 0, mode="clip")
        self._ringing = self._ringing + self._rubbing * release
        self._rubbing = self._rubbing * (1 + release)

    def relax(self, axis: int, effort: float) -> None:
        """Stop correcting an axis, and leave a steady `effort` on it."""
        self.deaf[axis], self.laws[axis].steady = True, self._wound[axis] + effort

    def command(self, position: Pair, velocity: Pair) -> tuple[float, float]:
        """Return this tick's command, and move on to the next."""
        row, rows = self.row, self.segment.rows
        x, y = 0.0, 0.0
        if len(self._ringing):
            (x, y), self._ringing, self._rubbing = self._ringing[0].tolist(), self._ringing[1:], self._rubbing[1:]
        command = self._command(0, position[0], velocity[0], x), self._command(1, position[1], velocity[1], y)
        if abs(row[column.SPEED]) + abs(row[column.SPEED + 1]) > 1e-4:
            self._errors.clear()
        self._errors.append((position[0] - row[column.PREDICTED], position[1] - row[column.PREDICTED + 1]))
        self.tick += 1
        if self.tick < len(rows):
            self.row = rows[self.tick].tolist()
        if self._fading:
            self._fading -= 1
        return command

    def _command(self, i: int, position: float, velocity: float, ringing: float) -> float:
        row, law = self.row, self.laws[i]
        if self.deaf[i]:
            position, velocity = row[column.PREDICTED + i], row[column.SPEED + i]
        released = self.preload[i] * row[column.RELEASE + i]
        added = row[column.FEEDFORWARD + i] + released + ringing + self._step[i] * self._fading / FADE_TICKS
        stuck, before = self._springs[i] and not row[column.SLIP + i], law.steady - self._wound[i]
        if stuck:
            self._unstick(i, row[column.PREDICTED + i] - position, released)
        elif self._held[i]:  # sliding friction no longer pushes back on it
            law.steady -= self._held[i] * row[column.SLIP + i]
            self._held[i] *= 1 - row[column.SLIP + i]
        command = law.command(row[column.POSITION_REF + i] - position, row[column.VELOCITY_REF + i] - velocity, added)
        self._wound[i] = row[column.WOUND + i]
        self.effort[i] = command - row[column.EXPECTED + i] - released - ringing
        steady = law.steady - self._wound[i]
        if stuck:
            self._held[i] += steady - before
        self._quick[i] += _SMOOTHING * (self.effort[i] - steady - self._quick[i])
        self.smooth_effort[i] = steady + self._quick[i]
        return command

    def _unstick(self, i: int, error: float, released: float) -> None:
        """Integrate faster while an axis stands. Friction is then a spring many times stiffer than the loop, and
        the law alone would take seconds over the last micrometres. This fades before the axis could slide."""
        law, sliding = self.laws[i], self.setup.axes[i].model.coulomb
        held = (self.row[column.FRICTION + i] + released + law.steady - self._wound[i]) / sliding
        stiff = min(_STUCK - (held if error > 0 else -held), 1.0)
        if stiff > 0:
            law.steady += self._springs[i] * stiff * error

    def coming(self, ticks: int) -> Array:
        """Return the rows of the next ticks."""
        rows = self.segment.rows[self.tick : self.tick + ticks]
        return (
            rows if len(rows) == ticks else self.segment.rows.take(range(self.tick, self.tick + ticks), 0, mode="clip")
        )

    def ahead(self, ticks: int, tool: bool) -> Array:
        """Return the commands (up to `ticks`, 3) expected next, for x, y and the tool."""
        segment, first = self.segment, self.tick
        if segment.unbrakable is not None and first + ticks <= len(segment) and segment.unbrakable[first + ticks - 1]:
            # End where the driver can still brake. Where it already cannot, the plan's own stop is the best there is.
            ticks = int(np.flatnonzero(~segment.unbrakable[first : first + ticks]).max(initial=-1)) + 1 or ticks
        rows, commands = self.coming(ticks), np.zeros((ticks, 3))
        expected = rows[:, column.EXPECTED : column.EXPECTED + 2] + self.smooth_effort
        expected += rows[:, column.RELEASE : column.RELEASE + 2] * self.preload
        expected[: len(self._ringing)] += self._ringing[:ticks]
        x, y = (axis.command_limit for axis in self.setup.axes)
        np.maximum(np.minimum(expected, (x, y)), (-x, -y), out=commands[:, :2])
        if tool and segment.tool is not None:
            cutting = segment.tool[first : first + ticks]
            commands[: len(cutting), 2] = cutting
        return commands

    def _laws(self, gains: Gains) -> list[Law]:
        pairs = list(zip(self.setup.axes, gains.both, strict=True))
        self._springs = [_unsticking(axis, each) for axis, each in pairs]
        return [Law(each, axis.command, axis.period, axis.command_limit) for axis, each in pairs]


def _summed(first: Array, second: Array) -> Array:
    shorter, longer = sorted((first, second), key=len)
    total = longer.copy()
    total[: len(shorter)] += shorter
    return total


def _unsticking(axis: Axis, gains: AxisGains) -> float:
    """Return the force to add each tick for a metre of error at rest."""
    if not (axis.mass and axis.model.presliding and gains.ki):
        return 0.0
    # The velocity gain damps the mass on that spring, and an integrator stays calm at a fraction of that rate.
    rate = min(_UNSTICKING, 0.25 * gains.kv / axis.mass)
    return rate * axis.period * axis.model.coulomb / axis.model.presliding
