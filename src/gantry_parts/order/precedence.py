"""Which contours must be cut before which: inner ones before outer ones, and passes in the order of the file."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import shapely

from gantry_core.arrays import Array

_ON = 2e-5  # m: a point this near a contour lies on it
_SAMPLES = (np.arange(7) + 0.37) / 7  # shares of a contour's length, chosen to miss its corners
_CHUNKS = 24  # that a path is cut into for searching, on average
_OPENING = 0.4  # a contour encloses something if the gap between its ends is less than this share of its length


def precedence(paths: list[Array], arcs: list[Array]) -> list[tuple[int, int]]:
    """Return pairs (before, after). `arcs` holds the distance along each path to each of its points."""
    copies: dict[bytes, list[int]] = {}
    for index, path in enumerate(paths):
        copies.setdefault(path.tobytes(), []).append(index)
    groups = list(copies.values())
    paths, arcs = ([each[group[0]] for group in groups] for each in (paths, arcs))
    samples = np.array([np.interp(_SAMPLES * arc[-1], arc, path) for path, arc in zip(paths, arcs, strict=True)])
    passes = _passes(paths, arcs, samples)
    pairs = [pair for group in groups for pair in pairwise(group)]
    repeated = {pair for pair in passes if any(len(groups[each]) > 1 for each in pair)}  # their copies may interleave
    for first, second in sorted({*_direct(passes), *repeated}):
        merged = sorted([*groups[first], *groups[second]])
        pairs += pairwise(merged)
    pairs += [(groups[inner][-1], groups[outer][0]) for inner, outer in _nested(paths, arcs, samples, passes)]
    return list(dict.fromkeys(pairs))


def retraces_itself(path: Array) -> bool:
    """Return whether a path holds several passes, whose order a new start or direction would change."""
    return len(path) - len(np.unique(path.round(7))) > 2


def _chunks(paths: list[Array], arcs: list[Array]) -> tuple[Array, Array]:
    """Cut the paths into short lines, whose boxes a search tree can tell apart. Return those and their paths."""
    step = sum(arc[-1] for arc in arcs) / (_CHUNKS * len(paths))
    points, numbers, owners = [], [], list[int]()
    for index, (path, arc) in enumerate(zip(paths, arcs, strict=True)):
        cuts = np.linspace(0, arc[-1], math.ceil(arc[-1] / step) + 1)[1:-1]
        along = np.concatenate([cuts, arc, cuts])
        number = np.concatenate([np.arange(len(cuts)), np.searchsorted(cuts, arc), np.arange(len(cuts)) + 1])
        order = np.lexsort([along, number])
        points.append(np.interp(along[order], arc, path))
        numbers.append(number[order] + len(owners))
        owners += [index] * (len(cuts) + 1)
    joined = np.concatenate(points)
    return shapely.linestrings(joined.real, joined.imag, indices=np.concatenate(numbers)), np.array(owners)


def _direct(pairs: set[tuple[int, int]]) -> Iterator[tuple[int, int]]:
    """Yield the pairs that do not follow from two others, as the first and third of three passes do."""
    earlier: defaultdict[int, set[int]] = defaultdict(set)
    for first, second in pairs:
        earlier[second].add(first)
    for second in sorted(earlier):
        left = earlier[second]
        while left:
            yield (first := max(left)), second
            left = left - {first} - earlier.get(first, set())


def _passes(paths: list[Array], arcs: list[Array], samples: Array) -> set[tuple[int, int]]:
    """Return the pairs, lower index first, of which one lies for the most part on the other."""
    lines, owners = _chunks(paths, arcs)
    probes = shapely.points(samples.real.ravel(), samples.imag.ravel())
    probe, chunk = shapely.STRtree(lines).query(probes, predicate="dwithin", distance=_ON)
    probe, other = np.divmod(np.unique(probe * len(paths) + owners[chunk]), len(paths))
    keys, counts = np.unique(probe // len(_SAMPLES) * len(paths) + other, return_counts=True)
    pairs = (divmod(key, len(paths)) for key in keys[2 * counts > len(_SAMPLES)].tolist())
    return {(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]}


def _nested(
    paths: list[Array], arcs: list[Array], samples: Array, passes: set[tuple[int, int]]
) -> list[tuple[int, int]]:
    """Return pairs (inner, outer), without most of those that follow from the others."""
    boxes = np.array([(path.real.min(), path.imag.min(), path.real.max(), path.imag.max()) for path in paths])
    sizes = (boxes[:, 2:] - boxes[:, :2]).sum(axis=1)
    tree, parents, pairs = shapely.STRtree(shapely.box(*boxes.T)), np.full(len(paths), -1), []
    for outer in np.argsort(sizes, kind="stable").tolist():
        path = paths[outer]
        if len(path) < 4 or abs(path[0] - path[-1]) > _OPENING * arcs[outer][-1]:
            continue
        near = tree.query(tree.geometries[outer])
        margins = (boxes[near] - boxes[outer]) * [1, 1, -1, -1]
        left = near[(margins >= -_ON).all(axis=1) & (sizes[near] < sizes[outer])]
        if not len(left):
            continue
        area = shapely.Polygon(np.column_stack([path.real, path.imag]))
        if not area.is_valid:  # it crosses itself, or goes round twice and would cancel out
            area = shapely.MultiPolygon(shapely.get_parts(shapely.polygonize([shapely.node(area.exterior)])).tolist())
        shapely.prepare(area)
        while len(left):  # what lies in a contour that is found to be inside needs no pair of its own
            top = ~np.isin(parents[left], left)
            tried, left = left[top], left[~top]
            inside = shapely.contains_xy(area, samples[tried].real, samples[tried].imag).mean(axis=1) > 0.5
            inside &= [(min(inner, outer), max(inner, outer)) not in passes for inner in tried.tolist()]
            parents[tried[inside]] = outer
            pairs += [(inner, outer) for inner in tried[inside].tolist()]
            if inside.all() or not np.isin(parents[left], tried[~inside]).any():
                break
            left = _descendants(left, tried[~inside], parents)
    return pairs


def _descendants(among: Array, roots: Array, parents: Array) -> Array:
    found = np.zeros(len(among), bool)
    while (step := np.isin(parents[among], roots) & ~found).any():
        found, roots = found | step, among[step]
    return among[found]
