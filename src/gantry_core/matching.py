"""Match a motion to the stretch of contour that it has reached, in order."""

import numpy as np
from scipy.spatial import cKDTree

from gantry_core.arrays import Array
from gantry_core.job import arc_length, point_at

WINDOW = 2e-3  # m; a sample is matched this close, along the contour, to the previous match
_SPACING = WINDOW / 20
_NEIGHBOURS = 4


def subdivide(points: Array, spacing: float) -> Array:
    """Return the same polyline with no segment longer than `spacing`."""
    arc = arc_length(points)
    pieces = np.ceil(np.diff(arc) / spacing).clip(1).astype(int)
    within = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    distances = np.repeat(arc[:-1], pieces) + within * np.repeat(np.diff(arc) / pieces, pieces)
    return point_at(points, arc, np.r_[distances, arc[-1]])


class _Polyline:
    def __init__(self, points: Array) -> None:
        self.points = subdivide(points, _SPACING)
        self.arc = arc_length(self.points)
        self._corners = self.points[:, 0] + 1j * self.points[:, 1]
        self._edges = np.diff(self._corners)

    def between(self, low: float, high: float) -> tuple[int, int]:
        """Return the range of segments that start between two distances along the polyline."""
        first, last = np.searchsorted(self.arc[:-1], [low, high])
        return int(first), int(last)

    def near(self, path: Array, first: int, last: int) -> Array:
        """Return for each sample the few segments of a range that can be the nearest, (n, m)."""
        if last - first <= 2 * _NEIGHBOURS or len(path) * (last - first) < 4000:
            return np.broadcast_to(np.arange(first, last), (len(path), last - first))
        tree = cKDTree(self.points[first : last + 1], balanced_tree=False)
        vertices = first + tree.query(path, _NEIGHBOURS)[1]
        return np.hstack([vertices - 1, vertices]).clip(first, last - 1)

    def nearest(self, path: Array, segments: Array) -> tuple[Array, Array]:
        """Return each sample's offset (complex) from the nearest of its segments, and that segment."""
        relative = (path[:, 0] + 1j * path[:, 1])[:, None] - self._corners[segments]
        edges = self._edges[segments]
        offsets = relative - ((relative * edges.conj()).real / (np.abs(edges) ** 2 + 1e-30)).clip(0, 1) * edges
        distances = np.abs(offsets)
        rows = np.arange(len(path))
        # Where the contour doubles back on itself, the later branch wins the tie.
        reached = np.where(distances <= distances.min(axis=1, keepdims=True) + 1e-9, segments, -1).max(axis=1)
        return offsets[rows, distances.argmin(axis=1)], reached


def contour_offsets(contour: Array, path: Array) -> Array:
    """Return the vector (n, 2) from the reached stretch of contour to each sample of `path`. Its length is the error.

    Matching is sequential by definition. Batches are matched freely instead, and cut short at the first match that
    jumps further than the window, which gives the same result.
    """
    line, travelled = _Polyline(contour), arc_length(path)
    offsets = np.empty(len(path), complex)
    done, reached, batch = 0, 0.0, 512
    while done < len(path):
        samples = path[done : done + batch]
        ahead = travelled[done + len(samples) - 1] - travelled[done]
        first, last = line.between(reached - WINDOW, reached + ahead + WINDOW)
        found, segments = line.nearest(samples, line.near(samples, first, last))
        arcs = line.arc[segments]
        jumps = np.flatnonzero(np.abs(np.diff(arcs, prepend=reached)) > WINDOW + 1e-12)
        good = int(jumps[0]) if len(jumps) else len(samples)
        offsets[done : done + good] = found[:good]
        done, reached = done + good, arcs[good - 1] if good else reached
        batch = max(batch // 4, 1) if len(jumps) else min(batch * 2, 4096)
    return np.column_stack([offsets.real, offsets.imag])


def largest_gap(contour: Array, path: Array) -> tuple[float, Array]:
    """Return how far the path stays from the point of the contour that it passes least closely, and that point."""
    wanted = subdivide(contour, _SPACING)
    gaps = _distances(path, wanted, _NEIGHBOURS)
    # Where the path lingers, its samples crowd out the segment that passes closest. Look harder at the worst.
    worst = np.argsort(gaps)[-200:]
    gaps[worst] = _distances(path, wanted[worst], 50 * _NEIGHBOURS)
    return float(gaps.max()), wanted[gaps.argmax()]


def _distances(path: Array, points: Array, neighbours: int) -> Array:
    moved = np.r_[True, np.diff(arc_length(path) // 1e-6) > 0]
    line = _Polyline(np.vstack([path[moved], path[-1:]]))
    tree = cKDTree(line.points, balanced_tree=False, compact_nodes=False)
    distances = []
    for start in range(0, len(points), 20_000):
        batch = points[start : start + 20_000]
        vertices = tree.query(batch, min(neighbours, len(line.points)))[1]
        distances.append(np.abs(line.nearest(batch, np.hstack([vertices - 1, vertices]).clip(0, len(line.arc) - 2))[0]))
    return np.concatenate(distances)
