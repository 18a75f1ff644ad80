"""What a run achieved, or a plan predicts: time, contour error and the peaks that the limits bound."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from gantry_core.arrays import Array
from gantry_core.job import Job, describe_point
from gantry_core.schema import Config, Limits
from gantry_core.trace import Trace
from gantry_model.axis import SUBSTEPS
from gantry_model.matching import contour_offsets, largest_gap
from gantry_model.motion import LIMITED, peaks
from gantry_model.reconstruction import between_ticks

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
    force: float
    ticks: int
    missed_ticks: int = 0
    skipped_um: float = 0.0  # the furthest that the load stayed from any point of the contour
    arrived: bool = True
    worst_x: float = 0.0  # where the error was largest, m
    worst_y: float = 0.0
    worst_time_s: float = 0.0

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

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
            value, limit = getattr(self, name), getattr(limits, name)
            if value > limit * allowance:
                found.append(f"{name} {value:.6g} {_UNITS[name]} over the limit of {limit:g}")
        return found


@dataclass(frozen=True, eq=False)
class Assessment:
    metrics: Metrics
    path: Array  # (m, 2): the load at every substep
    offsets: Array  # (m, 2): from the contour to the load; NaN where no contour is being traced


def assess(job: Job, trace: Trace, config: Config) -> Assessment:
    """Judge a run from its encoder samples."""
    path = between_ticks(trace.position, config, trace.force) if len(trace) else job.contours[0][:1]
    return assess_path(job, path, trace.contour, trace.force, config, int(trace.missed.sum()))


def measure(job: Job, trace: Trace, config: Config) -> Metrics:
    return assess(job, trace, config).metrics


def assess_path(job: Job, path: Array, contour: Array, force: Array, config: Config, missed: int = 0) -> Assessment:
    """Judge a motion known at every substep. `contour` (n,) says which contour each tick cuts."""
    position, offsets, skipped = path[::SUBSTEPS], np.full_like(path, np.nan), 0.0
    cutting = np.flatnonzero(contour >= 0)
    numbers, firsts, counts = np.unique(contour[cutting], return_index=True, return_counts=True)
    spans = {n: (cutting[i], cutting[i + count - 1] + 1) for n, i, count in zip(numbers, firsts, counts, strict=True)}
    for number, points in enumerate(job.contours):
        if number not in spans:  # the run ended before it
            skipped = max(skipped, float(np.hypot(*(points - path[-1]).T).max()))
            continue
        # The load must also stay on the last contour's end while it settles there.
        last = len(path) if number == len(job.contours) - 1 else spans[number][1] * SUBSTEPS + 1
        span = slice(spans[number][0] * SUBSTEPS, last)
        offsets[span] = contour_offsets(points, path[span])
        skipped = max(skipped, largest_gap(points, path[span])[0])

    errors = np.hypot(*offsets.T)
    away = np.flatnonzero(np.hypot(*(position - job.contours[-1][-1]).T) > config.limits.tolerance)
    arrival = int(away.max(initial=-1)) + 1
    traced = errors[: arrival * SUBSTEPS + 1]
    traced = traced[np.isfinite(traced)]
    worst = int(np.nan_to_num(errors).argmax())
    metrics = Metrics(
        time_s=round(arrival * config.period, 9),
        max_error_um=float(np.nan_to_num(errors[worst]) * 1e6),
        rms_error_um=float(np.sqrt(np.sum(traced**2) / max(len(traced), 1)) * 1e6),
        **peaks(position, force, config.period),
        ticks=len(contour),
        missed_ticks=missed,
        skipped_um=skipped * 1e6,
        arrived=arrival < len(position) - config.safety.hold / config.period / 2,
        worst_x=float(path[worst, 0]),
        worst_y=float(path[worst, 1]),
        worst_time_s=worst * config.period / SUBSTEPS,
    )
    return Assessment(metrics, path, offsets)
