"""Take out the stretches of a drawing that run along something drawn before them."""

import numpy as np
from scipy.spatial import KDTree

from gantry_core.arrays import Array
from gantry_parts.cleaning.chaining import GAP
from gantry_parts.reading import Reading

_PARALLEL = 1e-3  # rad: as true as rounded coordinates keep a copy
_ALONG = 0.2  # rad: chords of one curve, flattened twice, differ by less
_TIGHT_SHARE = 0.6  # of a near stretch, that an overlap follows tightly. Curves that only touch do for about a quarter
_SHORTEST = 5  # gaps: an overlap is longer
_MAX_PAIRS = 6_000_000
_MAX_SAMPLES = 1_000_000  # beyond one a segment
_BATCH = 500_000


def without_overlaps(paths: list[Array], strokes: list[Array], reading: Reading) -> list[Array]:
    """Return `paths` itself if nothing overlaps. A closed path is kept whole in preference to an open one.

    `strokes` numbers, point by point, the entities that each path was chained from. One entity that turns back along
    itself, as a slit or a single-line letter does, is a shape and no copy.
    """
    gap = GAP * reading.source.scale
    ranked = sorted(range(len(paths)), key=lambda index: bool(paths[index][0] != paths[index][-1]))
    points = np.concatenate([paths[index] for index in ranked])
    firsts = np.cumsum([0, *(len(paths[index]) for index in ranked)])
    steps = np.abs(np.diff(points))
    steps[firsts[1:-1] - 1] = 0
    segments = np.flatnonzero(steps > 1e-12)
    steps[firsts[1:-1] - 1] = 10 * gap  # all paths lie on one scale of distance, a little apart
    along = np.r_[0, np.cumsum(steps)]
    limits = np.column_stack([along[firsts[:-1]], along[firsts[1:] - 1]])
    stroke = np.concatenate([strokes[index] + first for index, first in zip(ranked, firsts, strict=False)])
    covered = _covered(points[segments], points[segments + 1], along[segments], stroke[segments], limits, reading)
    if not len(covered):
        return paths
    pieces = [[path] for path in paths]
    owners = np.searchsorted(limits[:, 0], covered.mean(axis=1)) - 1
    for owner, cuts in zip(np.unique(owners), np.split(covered, np.flatnonzero(np.diff(owners)) + 1), strict=True):
        own = slice(firsts[owner], firsts[owner + 1])
        pieces[ranked[owner]] = _remainder(points[own], along[own], cuts, gap)
    reading.note(
        f"Lines drawn twice or overlapping are cut once: {np.diff(covered).sum() * 1e3:.3f} mm are left out. "
        "--keep-duplicates cuts them again."
    )
    return [piece for each in pieces for piece in each]


def _remainder(points: Array, along: Array, cuts: Array, gap: float) -> list[Array]:
    pieces = []
    for low, high in np.r_[along[0], cuts.ravel(), along[-1]].reshape(-1, 2):
        if high - low > gap:
            first, last = np.interp([low, high], along, points)
            inner = slice(*np.searchsorted(along, [low + 1e-9, high - 1e-9]))
            pieces.append(np.r_[first, points[inner], last])
    if len(pieces) > 1 and pieces[0][0] == pieces[-1][-1]:  # they meet at a closed path's start
        pieces[0] = np.r_[pieces.pop(), pieces[0][1:]]
    return pieces


def _covered(starts: Array, ends: Array, along: Array, strokes: Array, limits: Array, reading: Reading) -> Array:
    """Return the stretches (n, 2) to take out, as distances `along`. `limits` holds those of each path's ends."""
    gap, deviation = GAP * reading.source.scale, reading.deviation()
    reach = max(gap, 25 * deviation)
    copies = _copies(starts, ends, strokes)
    exact = np.column_stack([along, along + np.abs(ends - starts)])[copies]
    starts, ends, along, strokes = (each[~copies] for each in (starts, ends, along, strokes))
    pairs = _neighbours(starts, ends, reach)
    if pairs is None:
        reading.note("The drawing is too dense to search for overlaps: only exact copies of lines are cut once.")
        return _union(exact, gap)
    loose, near, tight = [exact], [exact], [exact]
    for earlier, later in (batch.T for batch in np.array_split(pairs, len(pairs) // _BATCH + 1)):
        chord = ends[later] - starts[later]
        first, last = ((each[earlier] - starts[later]) * np.abs(chord) / chord for each in (starts, ends))
        slope = (last - first).imag / (last - first).real
        span = np.sort(np.column_stack([first.real, last.real]), axis=1).clip(0, np.abs(chord)[:, None])
        apart = np.abs(first.imag[:, None] + slope[:, None] * (span - first.real[:, None])).max(axis=1)
        beside = (span[:, 1] - span[:, 0] > 1e-9) & (np.abs(slope) < _ALONG) & (apart <= reach)
        beside &= (strokes[earlier] != strokes[later]) | (last.real > first.real)
        span, apart, slope = span[beside] + along[later[beside], None], apart[beside], np.abs(slope[beside])
        loose.append(span)
        near.append(span[apart <= gap])
        tight.append(span[(apart <= 1.5 * deviation) | ((apart <= gap) & (slope < _PARALLEL))])
    stretches, nearly, tightly = (_union(np.vstack(spans), gap) for spans in (loose, near, tight))
    within = np.searchsorted(stretches[:, 0], tightly.mean(axis=1)) - 1
    lengths = np.diff(tightly)[:, 0]
    shares = np.bincount(within, lengths, len(stretches)) / np.diff(stretches)[:, 0]
    real = tightly[(shares[within] >= _TIGHT_SHARE) & (lengths > _SHORTEST * gap)]
    own = limits[np.searchsorted(limits[:, 0], nearly.mean(axis=1)) - 1]
    whole = (np.abs(nearly - own).max(axis=1, initial=0) <= gap) & (np.diff(nearly) > np.diff(own) / 2)[:, 0]
    return _union(np.vstack([real, own[whole]]), gap)


def _copies(starts: Array, ends: Array, strokes: Array) -> Array:
    """Return whether each segment repeats an earlier one exactly, other than on its own stroke's way back."""
    low, high = np.minimum(starts, ends), np.maximum(starts, ends)
    order = np.argsort(low.real + np.e * low.imag + np.pi * high.real + np.sqrt(2) * high.imag, kind="stable")
    new = np.r_[True, (np.diff(low[order]) != 0) | (np.diff(high[order]) != 0)]
    first = np.empty_like(order)
    first[order] = order[new][np.cumsum(new) - 1]
    return (first != np.arange(len(first))) & ((strokes[first] != strokes) | (starts[first] == starts))


def _neighbours(starts: Array, ends: Array, reach: float) -> Array | None:
    """Return the pairs (earlier, later) of segments that may come within `reach`, or None if there are too many.

    Segments are sampled at most `spacing` apart, so two that run together have samples within that and `reach`.
    """
    lengths = np.abs(ends - starts)
    spacing = 1.5 * lengths.mean()
    while (counts := np.ceil(lengths / spacing).astype(int)).sum() <= 2 * len(starts) + _MAX_SAMPLES:
        owners = np.repeat(np.arange(len(starts)), counts)
        shares = (np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners] + 0.5) / counts[owners]
        samples = starts[owners] + shares * (ends - starts)[owners]
        tree = KDTree(np.column_stack([samples.real, samples.imag]), balanced_tree=False, compact_nodes=False)
        radius = spacing + reach
        probes = tree.data[:: len(owners) // 2000 + 1]
        if (tree.query_ball_point(probes, radius, return_length=True).mean() - 1) * len(owners) / 2 <= _MAX_PAIRS:
            pairs = owners[tree.query_pairs(radius, output_type="ndarray")]
            return pairs[pairs[:, 0] != pairs[:, 1]]
        if spacing < reach:
            break
        spacing /= 4
    return None


def _union(spans: Array, slack: float) -> Array:
    """Merge the intervals (n, 2) that overlap or lie within `slack`."""
    if not len(spans):
        return spans
    low, high = spans[np.argsort(spans[:, 0])].T
    high = np.maximum.accumulate(high)
    apart = low[1:] > high[:-1] + slack
    return np.column_stack([low[np.r_[True, apart]], high[np.r_[apart, True]]])
