"""What a run achieved, or a plan predicts: time, contour error and the peaks that the limits bound."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from gantry_core.arrays import AXES
from gantry_core.job import describe_point
from gantry_core.schema import LIMITED, Limits

_UNITS = {"velocity": "m/s", "acceleration": "m/s²", "jerk": "m/s³", "force": "N"}
ALLOWANCE = 1.02  # a single run may read this far over a limit: plans aim at the limit, and encoders are noisy


@dataclass(frozen=True)
class Metrics:
    time_s: float  # from the first tick until the load stays within tolerance of the end point
    max_error_um: float
    rms_error_um: float
    velocity: float
    acceleration: float
    jerk: float
    force: float  # NaN unless the drives take forces
    ticks: int
    missed_ticks: int = 0
    skipped_um: float = 0.0  # the furthest that the load stayed from any point of the contour
    arrived: bool = True
    worst_x: float = 0.0  # where the error was largest, m
    worst_y: float = 0.0
    worst_time_s: float = 0.0
    rms_force: float = math.nan  # of the axis that works harder, until the load arrives
    cycle_s: float = 0.0  # from the goal's first tick to its last; 0 where that is not known
    axis_peaks: tuple[float, ...] = ()  # x and y for each of LIMITED; empty where only the larger is known

    def as_dict(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if name != "axis_peaks"}

    def nearest_limit(self, name: str, limits: Limits) -> tuple[float, float, str]:
        """Return the peak and the limit of the axis that uses more of `name`, and that axis if the limits differ."""
        first, bounds = 2 * LIMITED.index(name), limits.of(name)
        if not self.axis_peaks or bounds[0] == bounds[1]:
            return getattr(self, name), max(bounds), ""
        return max(zip(self.axis_peaks[first:], bounds, AXES, strict=False), key=lambda each: each[0] / each[1])

    def share(self, name: str, limits: Limits) -> float:
        peak, limit, _ = self.nearest_limit(name, limits)
        return peak / limit

    def broken(self, limits: Limits, allowance: float = ALLOWANCE) -> list[str]:
        """Return a phrase for each limit that was broken. The tolerance never gets an allowance."""
        tolerance_um, found = limits.tolerance * 1e6, []
        if self.max_error_um > tolerance_um:
            place = describe_point(np.array([self.worst_x, self.worst_y]))
            found.append(
                f"contour error {self.max_error_um:.2f} um over the tolerance of {tolerance_um:g} um at {place}"
            )
        if self.skipped_um > max(2 * tolerance_um + 5, 2 * self.max_error_um):
            found.append(f"part of the contour missed by {self.skipped_um:.0f} um")
        if not self.arrived:
            found.append("never came to rest at the end point")
        for name in LIMITED:
            value, limit, axis = self.nearest_limit(name, limits)
            if value > limit * allowance:
                found.append(f"{name} {value:.6g} {_UNITS[name]} over the limit of {limit:g}{axis and f' in {axis}'}")
        return found
