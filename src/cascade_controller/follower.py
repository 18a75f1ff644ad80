"""Follows one segment after another with the control law of both axes."""

from collections.abc import Sequence

import numpy as np

from cascade_controller.segments import FADE_TICKS, Segment, standing
from gantry_core.arrays import Array
from gantry_core.schema import Config, Gains
from gantry_model.law import Law


class Follower:
    """Starts by holding `place` with empty integrators. Past the end of a segment it repeats the last row."""

    def __init__(self, config: Config, gains: Gains, place: Sequence[float]) -> None:
        self._laws = [Law(axis, config.period, config.limits.force) for axis in gains.both]
        self.segment, self.tick = standing("holding", np.array(place), gains, 1), 0
        self._standing = [0.0, 0.0]  # the integrators when last at rest: what holds a steady load
        self._bump, self._fading = [0.0, 0.0], 0

    @property
    def finished(self) -> bool:
        return self.tick >= len(self.segment)

    @property
    def integral(self) -> list[float]:
        return [self._laws[0].integral, self._laws[1].integral]

    @property
    def place(self) -> Array:
        """Where the segment ends."""
        return self.segment.rows[-1, :2]

    def enter(self, segment: Segment, position: Sequence[float]) -> None:
        """Go on with another segment. Only one at rest may bring other gains."""
        if segment.gains != self.segment.gains:
            errors = (segment.rows[0, :2] - position).tolist()
            changes = zip(self._laws, segment.gains.both, errors, strict=True)
            self._bump, self._fading = [law.retune(gains, error) for law, gains, error in changes], FADE_TICKS
        if segment.mode != "braking":
            self._standing = self.integral
        self.segment, self.tick = segment, 0
        self._freeze()

    def row(self) -> list[float]:
        """Return this tick's position reference, velocity reference and predicted position."""
        row = self.segment.rows[-1 if self.finished else self.tick].tolist()
        if self._fading:
            row[2] += self._bump[0] * self._fading / FADE_TICKS
            row[3] += self._bump[1] * self._fading / FADE_TICKS
        return row

    def force(self, row: Sequence[float], position: Sequence[float], velocity: Sequence[float]) -> tuple[float, float]:
        """Return this tick's command, and move on to the next."""
        x, y = self._laws
        force = x.force(row[0], row[2], position[0], velocity[0]), y.force(row[1], row[3], position[1], velocity[1])
        self._freeze()
        self.tick += 1
        if self._fading:
            self._fading -= 1
        return force

    def _freeze(self) -> None:
        if self.segment.feedforward:
            self._laws[0].integral, self._laws[1].integral = self._standing
