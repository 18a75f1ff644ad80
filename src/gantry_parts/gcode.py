"""G-code: run a program's modes and moves as a controller would, without moving anything."""

import math
import re

from gantry_core.arrays import Array
from gantry_core.tables import METRES
from gantry_core.text import read_text
from gantry_parts import gcode_codes as codes
from gantry_parts.gcode_cuts import contours
from gantry_parts.gcode_moves import PLANES, SAME, Arc, Move, Position, centre_from_radius, project, sweep
from gantry_parts.gcode_words import BlockError, Word, Words, strip_comments
from gantry_parts.reading import MAX_BYTES, MAX_LINES, Reading

_UNITS: dict[float, str] = {20: "inch", 21: "mm", 70: "inch", 71: "mm"}
_ROUNDING = {"mm": 3e-5, "m": 3e-5, "inch": 7.6e-5}  # m: what 2 decimals of a mm or 3 of an inch can do to a radius
_MAX_TURNS = 10_000


def read(reading: Reading) -> list[Array]:
    text = read_text(reading.path, MAX_BYTES)
    if text.count("\n") > MAX_LINES:
        raise reading.error(f"the program has more than the limit of {MAX_LINES:,} lines. Split it.")
    machine, words = _Machine(reading), Words()
    for number, line in enumerate(text.split("\n"), start=1):
        code = strip_comments(line)
        if code.startswith("%"):
            machine.ended |= bool(machine.moves)
        elif code and machine.ended:
            if re.search(r"[XYxy] *[-+.\d#\[]", code):
                reading.note("moves after the end of the program (M2, M30 or %) are ignored.", number)
        elif code.startswith("$") or re.match(r"(?i)(N\d+ *)?(M11[78]\b|MSG\b)|:\d+$", code):
            reading.note("a message or a setting for the controller is ignored.", number)
        elif code:
            if code.startswith("/"):
                reading.note("a line marked for block delete (/) is run, as with the switch off.", number)
            try:
                machine.run(words.split(re.sub(r"^/\d? *", "", code)), number)
            except BlockError as error:
                label = re.match(r"(?i)N\d+", code)
                raise reading.error(f"{f'in block {label[0]}, ' if label else ''}{error}", number) from None
    return contours(machine.moves, reading)


class _Machine:
    def __init__(self, reading: Reading) -> None:
        self.reading, self.line, self.ended = reading, 0, False
        self.moves: list[Move] = []
        self.position: Position = (0.0, 0.0, math.inf)
        self.unknown = {0, 1}  # the axes whose position is a guess
        self.shift, self.local = [0.0, 0.0], [0.0, 0.0]  # of G92 and G52
        self.motion: float | None = None
        self.plane = PLANES[17]
        self.incremental = self.absolute_centres = self.spindle = False
        self.power = 1.0
        self.declared = ""
        self._unit = 0.0

    @property
    def unit(self) -> float:
        if not self._unit:
            self._unit = self.reading.unit(METRES.get(self.declared), self.declared, 1e-3, "mm")
        return self._unit

    @property
    def tool(self) -> tuple[bool, bool]:
        return self.spindle, self.spindle and self.power != 0

    def note(self, text: str) -> None:
        self.reading.note(text, self.line)

    def run(self, words: list[Word], line: int) -> None:
        self.line = line
        g_codes = [value for letter, value in words if letter == "G"]
        m_codes = [value for letter, value in words if letter == "M"]
        values: dict[str, float] = {}
        for letter, value in words:
            if not abs(value) < 1e15:
                raise BlockError(f"the number after {letter} is absurdly large.")
            if letter in values and letter in "XYZIJKR":
                raise BlockError(f"{letter} is given twice. Put each move on a line of its own.")
            values[letter] = value
        if len({code for code in g_codes if code in codes.MOTIONS} - {80}) > 1:
            raise BlockError("there are two kinds of move in one line. Put each on a line of its own.")
        if "F" in values:
            self.reading.note("Feed words (F) are ignored: the planner chooses the speed.")
        foreign = [code for code in m_codes if not self._switch(code)]
        if foreign and not g_codes:
            return  # the line's other words are that code's arguments, as in M92 X80
        for code in sorted(g_codes, key=lambda code: code != 80):
            self._set_mode(code, values)
        if "S" in values and 4 not in g_codes:
            self.power = values["S"]
        if self.moves and (self.moves[-1].spindle, self.moves[-1].powered) > self.tool:
            # A move of no length parts two cuts between which the tool was off but stood still.
            self.moves.append(Move(line, self.position, self.position, True, *self.tool))
        for letter in values.keys() & set("ABCEUVW"):
            self.note(f"the {letter} axis is ignored.")
        if special := next((code for code in g_codes if code in codes.TAKE_THE_AXES), None):
            self._special(special, values)
        elif 53 in g_codes:
            self._leave("G53", [axis for axis, letter in enumerate("XYZ") if letter in values])
        elif values.keys() & set("XYZIJKR" if self.motion in (2, 3) else "XYZ"):
            self._move(values)

    def _switch(self, code: float) -> bool:
        """Apply an M code, and return whether it leaves the line's other words their usual meaning."""
        if code in codes.REFUSED_M:
            raise BlockError(f"M{code:g} is {codes.REFUSED_M[code]}, which is not run. Post the program without it.")
        if code in (3, 4, 5):
            self.spindle = code != 5
        elif code in (2, 30, 99):
            self.ended = True
            if code == 99:
                self.note("M99 is taken as the end of the program.")
        elif code in codes.NOTED_M:
            self.note(f"M{code:g}: {codes.NOTED_M[code]}")
        elif code not in codes.HARMLESS_M:
            self.note(f"M{code:g} is not known, and is ignored.")
            return False
        return code not in (17, 18, 84)

    def _set_mode(self, code: float, values: dict[str, float]) -> None:
        if code in codes.MOTIONS:
            self.motion = code
        elif code in PLANES:
            self.plane = PLANES[int(code)]
        elif code in (20, 21) or (code in _UNITS and not values.keys() & set("PQIJ")):  # else a lathe or bolt cycle
            self.declared, self._unit = _UNITS[code], 0.0
        elif code in (90, 91):
            self.incremental = code == 91
        elif code in (90.1, 91.1):
            self.absolute_centres = code == 90.1
        elif code in (92.1, 92.2):
            self.shift = [0.0, 0.0]
        elif code in codes.NOTED_G:
            self.note(f"G{code:g}: {codes.NOTED_G[code]}")
        elif code in codes.REFUSED_G:
            raise BlockError(f"G{code:g} ({codes.REFUSED_G[code]}) is not applied. Post the program without it.")
        elif code not in codes.HARMLESS_G and code not in codes.TAKE_THE_AXES and code != 53:
            if values.keys() & set("XYZIJ"):
                raise BlockError(f"G{code:g} is not supported, and may change the path. Post lines and arcs instead.")
            self.note(f"G{code:g} is not known, and is ignored.")

    def _special(self, code: float, values: dict[str, float]) -> None:
        named = [axis for axis, letter in enumerate("XYZ") if letter in values]
        if code in (28, 28.2, 30):
            self._leave(f"G{code:g}", named or [0, 1, 2])
        elif code == 50 and named:
            raise BlockError("G50 with axis words sets an offset that is not applied. Use G92.")
        elif code in (52, 92) and named:
            self.note(f"the offset of G{code:g} is applied{' in x and y only' * (code == 52 and 2 in named)}.")
            position = list(self.position)
            for axis in named:
                value = values["XYZ"[axis]] * self.unit
                if code == 52:
                    self.local[axis : axis + 1] = [value] * (axis < 2)
                elif axis == 2 or (axis in self.unknown and not any(move.in_plane for move in self.moves)):
                    position[axis] = value
                    self.unknown.discard(axis)
                else:
                    self.shift[axis] = position[axis] - self.local[axis] - value
            self.position = position[0], position[1], position[2]

    def _leave(self, code: str, axes: list[int]) -> None:
        """Travel to a place that only the machine knows."""
        self.note(f"{code} goes to a place in machine coordinates, and is taken as travel.")
        x, y, z = (home if axis in axes else self.position[axis] for axis, home in enumerate((0.0, 0.0, math.inf)))
        self.unknown |= set(axes) - {2}
        self.moves.append(Move(self.line, self.position, (x, y, z), feed=False))
        self.position = x, y, z

    def _absolute(self, axis: int, value: float) -> float:
        return value * self.unit + (self.shift[axis] + self.local[axis] if axis < 2 else 0.0)

    def _move(self, values: dict[str, float]) -> None:
        start, target, guessed = self.position, list(self.position), bool(self.unknown)
        drilling = self.motion in codes.DRILLING
        repeats = values.get("L", values.get("K", 1)) if drilling else 1
        for axis, letter in enumerate("XYZ"):
            if letter in values and self.incremental:
                target[axis] = (start[axis] if start[axis] != math.inf else 0) + values[letter] * self.unit * repeats
            elif letter in values:
                target[axis] = self._absolute(axis, values[letter])
                self.unknown.discard(axis)
        if drilling:
            self.note(f"G{self.motion:g}: the canned cycle's holes are not traced.")
            target[2] = math.inf
        elif self.motion in codes.PROBING:
            self.note(f"G{self.motion:g}: probing is taken as travel to its end point.")
        elif self.motion in (None, 80):
            self.note("a move with no G0, G1, G2 or G3 in force is taken as travel.")
        elif self.motion in (0, 1) and values.keys() & set("IJKR"):
            self.note("I, J, K and R are ignored in a straight move.")
        self.position = target[0], target[1], target[2]
        arc = self._arc(start, values) if self.motion in (2, 3) else None
        self.moves.append(Move(self.line, start, self.position, self.motion in (1, 2, 3), *self.tool, arc, guessed))

    def _arc(self, origin: Position, values: dict[str, float]) -> Arc:
        start, end, clockwise = project(origin, self.plane), project(self.position, self.plane), self.motion == 2
        letters = sorted("IJK"[axis] for axis in self.plane)
        scale = self.reading.source.scale
        slack = scale * _ROUNDING[self.declared or self.reading.source.units or "mm"]
        if values.keys() & set(letters):
            if "R" in values:
                self.note("an arc has both a centre and R; the centre is used.")
            middle = [0.0 if value == math.inf else value for value in origin]
            for axis in self.plane:
                if (value := values.get("IJK"[axis])) is not None:
                    relative = middle[axis] + value * self.unit
                    middle[axis] = self._absolute(axis, value) if self.absolute_centres else relative
            centre = project(middle, self.plane)
        elif "R" in values:
            centre = centre_from_radius(start, end, values["R"] * self.unit, clockwise, slack)
        else:
            raise BlockError(
                f"the G{self.motion:g} arc has no centre ({', '.join(letters)}) and no radius (R). "
                "Add them, or write G1 for a straight move."
            )
        first, last = abs(start - centre), abs(end - centre)
        if first <= SAME or abs(first - last) > max(slack, min(1e-3 * first, 5e-4 * scale)):
            raise BlockError(
                f"the arc starts {first / scale * 1e3:.4f} mm from its centre and ends {last / scale * 1e3:.4f} mm "
                f"from it. Check {' and '.join(letters)}; if they are absolute, put G90.1 above."
            )
        if abs(first - last) > self.reading.deviation():
            self.note("an arc's two radii differ through rounding, and are blended.")
        turns = values.get("P", 1)
        if turns % 1 or not 1 <= turns <= _MAX_TURNS:
            raise BlockError(f"P, the arc's number of turns, should be a whole number from 1 to {_MAX_TURNS}.")
        return Arc(self.plane, centre, sweep(start, end, centre, clockwise, int(turns)))
