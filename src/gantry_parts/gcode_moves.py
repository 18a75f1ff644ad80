"""The moves of a G-code program, and the geometry of its arcs. Positions are (x, y, z) in metres."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gantry_core.arrays import Array
from gantry_parts import curves
from gantry_parts.gcode_words import BlockError
from gantry_parts.reading import Reading

Position = tuple[float, float, float]
PLANES = {17: (0, 1), 18: (2, 0), 19: (1, 2)}  # the two axes, in the order that makes G3 turn from first to second
SAME = 1e-10  # m


@dataclass(frozen=True, slots=True)
class Arc:
    plane: tuple[int, int]
    centre: complex  # in the plane's two axes
    sweep: float


@dataclass(frozen=True, slots=True)
class Move:
    """A height that the program has not set is infinite: the tool is clear of the work."""

    line: int
    start: Position
    end: Position
    feed: bool  # G1, G2 or G3
    spindle: bool = False  # between M3 or M4 and M5
    powered: bool = False  # and with an S other than 0
    arc: Arc | None = None
    guessed: bool = False  # the program does not say where it starts

    @property
    def in_plane(self) -> bool:
        return self.arc is not None or math.dist(self.start[:2], self.end[:2]) > SAME

    @property
    def lowest(self) -> float:
        return min(self.start[2], self.end[2])

    def points(self, reading: Reading) -> Array | Sequence[complex]:
        """Return the move as seen from above."""
        start, end = project(self.start, (0, 1)), project(self.end, (0, 1))
        if self.arc is None:
            reading.spend(1)
            return start, end
        if self.arc.plane == (0, 1):
            return curves.arc(self.arc.centre, start, end, self.arc.sweep, reading)
        return self._upright(self.arc, start, end, reading)

    def _upright(self, arc: Arc, start: complex, end: complex, reading: Reading) -> Array:
        first, last = (project(position, arc.plane) - arc.centre for position in (self.start, self.end))

        def curve(t: Array) -> Array:
            radius = abs(first) + (abs(last) - abs(first)) * t
            turned = arc.centre + radius * np.exp(1j * (cmath.phase(first) + arc.sweep * t))
            line = start + (end - start) * t
            return turned.imag + 1j * line.imag if arc.plane == PLANES[18] else line.real + 1j * turned.real

        across = 3 - sum(arc.plane)
        if abs(self.end[across] - self.start[across]) > SAME:
            return curves.flatten(curve, reading, samples=16 + math.ceil(40 * abs(arc.sweep)))
        # From above it is a straight line, which turns back wherever the arc is vertical.
        vertical = math.pi / 2 if arc.plane == PLANES[18] else 0.0
        to_first = (math.copysign(1, arc.sweep) * (vertical - cmath.phase(first))) % math.pi
        turns = np.arange(to_first, abs(arc.sweep), math.pi) / abs(arc.sweep)
        reading.spend(len(turns) + 1)
        return np.r_[start, curve(turns[(turns > 1e-6) & (turns < 1 - 1e-6)]), end]


def project(position: Sequence[float], plane: tuple[int, int]) -> complex:
    first, second = (position[axis] if position[axis] != math.inf else 0.0 for axis in plane)
    return complex(first, second)


def centre_from_radius(start: complex, end: complex, radius: float, clockwise: bool, slack: float) -> complex:
    """A negative radius asks for the longer of the two arcs."""
    half = (end - start) / 2
    if abs(half) <= SAME:
        raise BlockError("an arc given by R cannot end where it starts. Give a full circle its centre, with I and J.")
    if abs(half) > abs(radius) + slack:
        raise BlockError(
            f"the arc's radius of {abs(radius) * 1e3:.4g} mm cannot span the {abs(half) * 2e3:.4g} mm between its "
            "ends. Check R and the end point."
        )
    height = math.sqrt(max(radius * radius - abs(half) * abs(half), 0))
    return start + half + 1j * half / abs(half) * height * (1 if clockwise == (radius < 0) else -1)


def sweep(start: complex, end: complex, centre: complex, clockwise: bool, turns: int) -> float:
    direction = -1 if clockwise else 1
    angle = direction * cmath.phase((end - centre) * (start - centre).conjugate()) % math.tau
    if angle * abs(start - centre) <= SAME:
        angle += math.tau
    return direction * (angle + math.tau * (turns - 1))
