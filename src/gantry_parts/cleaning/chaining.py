"""Chain the loose lines and curves of a drawing into contours."""

import numpy as np
from scipy.spatial import KDTree

from gantry_core.arrays import Array
from gantry_parts.reading import Reading

GAP = 1e-5  # m, before scaling: ends this close are one point
_NEIGHBOURS = 12


def chain(pieces: list[Array], reading: Reading) -> tuple[list[Array], list[Array]]:
    """Grow each contour from the first unused piece, at both ends, until it closes or meets nothing.

    Also return, for each point of each contour, the number within it of the piece that goes on from there.
    """
    gap = GAP * reading.source.scale
    ends = np.array([piece[[0, -1]] for piece in pieces]).ravel()  # piece i has ends 2 i and 2 i + 1
    lengths = [float(np.abs(np.diff(piece)).sum()) for piece in pieces]
    taken = [abs(piece[0] - piece[-1]) <= min(gap, length / 4) for piece, length in zip(pieces, lengths, strict=True)]
    closed = list(taken)
    places = np.column_stack([ends.real, ends.imag])
    distances, neighbours = KDTree(places).query(places, k=_NEIGHBOURS, distance_upper_bound=gap)

    def follow(tip: int, other_tip: int, length: float) -> tuple[list[Array], int, float]:
        found: list[Array] = []
        while True:
            options = zip(distances[tip].round(12), neighbours[tip], strict=True)
            distance, end = min(((d, e) for d, e in options if e < len(ends) and not taken[e // 2]), default=(0, -1))
            closing = abs(ends[tip] - ends[other_tip])
            if end < 0 or closing <= min(distance + 1e-12, length / 4):
                return found, tip, length
            taken[end // 2] = True
            found.append(pieces[end // 2][:: -1 if end % 2 else 1])
            tip, length = end ^ 1, length + lengths[end // 2]

    contours = []
    for index, piece in enumerate(pieces):
        if closed[index]:
            contours.append(_bridge([piece], gap, lengths[index], reading))
        elif not taken[index]:
            taken[index] = True
            after, tip, length = follow(2 * index + 1, 2 * index, lengths[index])
            before, _, length = follow(2 * index, tip, length)
            contours.append(_bridge([*(each[::-1] for each in reversed(before)), piece, *after], gap, length, reading))
    return [np.concatenate(each) for each in contours], [
        np.repeat(range(len(each)), list(map(len, each))) for each in contours
    ]


def _bridge(pieces: list[Array], gap: float, length: float, reading: Reading) -> list[Array]:
    """Fit pieces end to end, and close them if their ends meet. A gap too small to matter leaves no segment behind."""
    closes = abs(pieces[0][0] - pieces[-1][-1]) <= min(gap, length / 4)
    joined = [pieces[0]]
    for piece in [*pieces[1:], *[pieces[0][:1]] * int(closes)]:
        if abs(piece[0] - joined[-1][-1]) > reading.deviation():
            reading.note(f"Gaps of up to {GAP * 1e6:g} um between entities are bridged.")
        else:
            joined[-1] = joined[-1][:-1]
        joined.append(piece)
    return joined
