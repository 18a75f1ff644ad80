"""Find the open ends of a drawing that nearly meet: join the small gaps, and point out the others."""

import numpy as np
from scipy.spatial import KDTree

from gantry_core.arrays import Array
from gantry_parts.cleaning.chaining import GAP
from gantry_parts.reading import Reading

_SUSPECT = 1e-3  # m before scaling: a gap up to this wide is pointed out
_SUSPECT_SHARE = 0.02  # and so is one up to this share of its contours' length
_PARALLEL = 0.9999  # cosine: ends that point the same way belong to hatching


class _Ends:
    """The ends of the open paths: path `paths[i]` has ends 2 i and 2 i + 1."""

    def __init__(self, paths: list[Array]) -> None:
        self.paths = [index for index, path in enumerate(paths) if path[0] != path[-1]]
        tips = np.array([paths[index][[0, 1, -1, -2]] for index in self.paths]).reshape(-1, 2)
        self.places = tips[:, 0]
        self._outward = np.exp(1j * np.angle(tips[:, 0] - tips[:, 1]))
        self.lengths = np.repeat([np.abs(np.diff(paths[index])).sum() for index in self.paths], 2)

    def facing(self) -> tuple[Array, Array, Array]:
        """Return the pairs of ends that are each other's nearest, their gaps, and how far the next nearest end is."""
        own = np.arange(len(self.places))
        points = np.column_stack([self.places.real, self.places.imag])
        distances, others = KDTree(points).query(points, k=4)
        # A short stroke's two ends are no gap.
        distances[
            (others == own[:, None]) | ((others == own[:, None] ^ 1) & (4 * distances > self.lengths[:, None]))
        ] = np.inf
        ranks = np.argsort(distances, axis=1, kind="stable")
        distances, nearest = np.take_along_axis(distances, ranks, axis=1), others[own, ranks[:, 0]] % len(own)
        hatched = ((self._outward * self._outward[nearest].conj()).real > _PARALLEL) & (nearest != own ^ 1)
        first = own[(nearest[nearest] == own) & (own < nearest) & (distances[:, 0] < np.inf) & ~hatched]
        pairs = np.column_stack([first, nearest[first]])
        return pairs, distances[first, 0], distances[pairs, 1].min(axis=1)


def bridged(paths: list[Array], reading: Reading) -> list[Array]:
    """Lengthen one side of each small gap to meet the other. Where a third end is about as near, nothing is joined."""
    ends = _Ends(paths)
    if not ends.paths:
        return paths
    pairs, gaps, rivals = ends.facing()
    widest = reading.source.join * reading.source.scale * (1 + 1e-6)
    small = (gaps > 0) & (gaps <= widest) & (rivals > 1.5 * gaps) & (2 * gaps <= ends.lengths[pairs].min(axis=1))
    if not small.any():
        return paths
    paths = list(paths)
    for end, other in pairs[small]:
        index, point = ends.paths[end // 2], ends.places[other]
        paths[index] = np.r_[paths[index], point] if end % 2 else np.r_[point, paths[index]]
    reading.note(
        f"Gaps joined: {small.sum()}, the widest of {gaps[small].max() * 1e3:.3f} mm. --keep-gaps leaves them open."
    )
    return paths


def open_gaps(paths: list[Array], reading: Reading) -> list[complex]:
    """Return the middle of each gap that looks like a slip of the drawing."""
    ends = _Ends(paths)
    if not ends.paths:
        return []
    pairs, gaps, _ = ends.facing()
    suspect = np.maximum(_SUSPECT * reading.source.scale, _SUSPECT_SHARE * ends.lengths[pairs].min(axis=1))
    return ends.places[pairs[(gaps > GAP * reading.source.scale) & (gaps <= suspect)]].mean(axis=1).tolist()
