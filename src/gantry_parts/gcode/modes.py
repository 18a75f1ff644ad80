"""The modes that stay in force from line to line. M70 saves them, and M72 restores them."""

from dataclasses import dataclass

from gantry_parts.gcode import codes
from gantry_parts.gcode.moves import PLANES

_UNITS: dict[float, str] = {20: "inch", 21: "mm", 70: "inch", 71: "mm"}


@dataclass
class Modes:
    units: str = ""  # as declared
    plane: int = 17
    incremental: bool = False
    absolute_centres: bool = False
    polar: bool = False  # G16: X is a radius and Y an angle
    system: float = 54  # the work offset's G code; 54.1 counts on from 100
    feed_mode: float = 94
    feed: float = 0.0  # as written
    feed_units: str = ""  # those in force when it was, or the first to be declared after it

    def set(self, code: float, values: dict[str, float]) -> bool:
        """Apply a G code, if it is one of these modes."""
        if code in PLANES:
            self.plane = int(code)
        elif code in (20, 21) or (code in _UNITS and not values.keys() & {"P", "Q", "I", "J"}):  # else a cycle
            self.units = _UNITS[code]
            self.feed_units = self.feed_units or self.units
        elif code in (90, 91):
            self.incremental = code == 91
        elif code in (90.1, 91.1):
            self.absolute_centres = code == 90.1
        elif code in (15, 16):
            self.polar = code == 16
        elif code in (93, 94, 95):
            self.feed_mode = code
        elif code in codes.WORK_OFFSETS or code == 54.1:
            self.system = 100 + values.get("P", 1) if code == 54.1 else code
        else:
            return False
        return True

    def parameters(self) -> dict[int | str, float]:
        """Return the modes as LinuxCNC's read-only parameters show them."""
        return {
            "_METRIC": self.units != "inch",
            "_IMPERIAL": self.units == "inch",
            "_ABSOLUTE": not self.incremental,
            "_INCREMENTAL": self.incremental,
            "_IJK_ABSOLUTE_MODE": self.absolute_centres,
            "_PLANE": 10 * self.plane,
            "_COORD_SYSTEM": 10 * self.system,
            "_INVERSE_TIME": self.feed_mode == 93,
            "_UNITS_PER_MINUTE": self.feed_mode == 94,
            "_UNITS_PER_REV": self.feed_mode == 95,
            "_FEED": self.feed,
            5220: codes.WORK_OFFSETS.index(self.system) + 1 if self.system in codes.WORK_OFFSETS else 0,
        }
