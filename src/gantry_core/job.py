"""A job: the contours of one part, as polylines in metres, in cutting order."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gantry_core.arrays import AXES, Array
from gantry_core.errors import InputError
from gantry_core.schema import Limits
from gantry_core.storage import check_format, read_json, write_json

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Job:
    """Each contour is (n, 2). A closed one repeats its first point. `notes` say what the reader assumed."""

    name: str
    contours: tuple[Array, ...]
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not self.contours:
            raise InputError(f"{self.name} holds no contour.")
        cleaned = []
        for number, contour in enumerate(self.contours, start=1):
            points = np.asarray(contour, dtype=float)
            if points.ndim != 2 or points.shape[1] != 2 or not len(points) or not np.isfinite(points).all():
                raise InputError(f"{self.name}: contour {number} should be finite x, y points.")
            points = points[np.r_[True, np.hypot(*np.diff(points, axis=0).T) > 1e-12]]
            if len(points) < 2:
                raise InputError(f"{self.name}: contour {number} has no length. It needs two different points.")
            cleaned.append(points)
        object.__setattr__(self, "contours", tuple(cleaned))

    @property
    def length(self) -> float:
        return sum(float(arc_length(contour)[-1]) for contour in self.contours)

    @property
    def bounds(self) -> Array:
        """The lowest and the highest corner, (2, 2)."""
        points = np.vstack(self.contours)
        return np.array([points.min(axis=0), points.max(axis=0)])

    @property
    def size(self) -> Array:
        return np.diff(self.bounds, axis=0)[0]


def arc_length(points: Array) -> Array:
    """Return the distance along a polyline to each of its points."""
    return np.r_[0.0, np.cumsum(np.hypot(*np.diff(points, axis=0).T))]


def point_at(points: Array, arc: Array, distances: Array) -> Array:
    """Return the points (m, 2) that lie `distances` along a polyline whose `arc_length` is `arc`."""
    return np.column_stack([np.interp(distances, arc, points[:, 0]), np.interp(distances, arc, points[:, 1])])


def describe_point(point: Array) -> str:
    return f"x = {point[0] * 1e3:.3f} mm, y = {point[1] * 1e3:.3f} mm"


def check_fits(job: Job, limits: Limits) -> None:
    for name, (low, high), (first, last) in zip(
        AXES, job.bounds.T * 1e3, np.array(limits.travel.both) * 1e3, strict=True
    ):
        if high - low > last - first:
            raise InputError(
                f"{job.name} spans {high - low:.6g} mm in {name}, but the axis travels {last - first:.6g} mm. "
                "Check --units, or use --scale."
            )
        if low < first or high > last:
            raise InputError(
                f"{job.name} lies from {low:.6g} to {high:.6g} mm in {name}, but the axis travels from {first:.6g} to "
                f"{last:.6g} mm. Use --centre."
            )


def write_job(path: Path, job: Job) -> None:
    contours = [contour.tolist() for contour in job.contours]
    write_json(path, {"format": FORMAT, "name": job.name, "notes": list(job.notes), "contours": contours})


def read_job(path: Path) -> Job:
    content = read_json(path)
    check_format(path, content.get("format"), FORMAT)
    try:
        return Job(
            content["name"], tuple(np.array(each, float) for each in content["contours"]), tuple(content["notes"])
        )
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error!r}.") from None
