"""Make contours of a drawing's lines and curves: chain them, cut what is drawn twice once, and join small gaps."""

import numpy as np

from gantry_core.arrays import Array
from gantry_parts.cleaning.chaining import chain
from gantry_parts.cleaning.gaps import bridged, open_gaps
from gantry_parts.cleaning.overlaps import without_overlaps
from gantry_parts.reading import Reading


def clean(paths: list[Array], reading: Reading, loose: bool) -> list[Array]:
    """`loose` paths are single entities, which are chained where they touch even with --keep-gaps."""
    source = reading.source
    chains = loose or not source.keep_gaps
    count, strokes = len(paths), [np.zeros(len(path), int) for path in paths]
    if chains:
        paths, strokes = chain(paths, reading)
        if not loose and len(paths) < count:
            reading.note("Paths whose ends meet are joined into one contour. --keep-gaps keeps them apart.")
    if not source.keep_duplicates and (once := without_overlaps(paths, strokes, reading)) is not paths:
        paths = chain(once, reading)[0] if chains else once
    if not source.keep_gaps and (joined := bridged(paths, reading)) is not paths:
        paths = chain(joined, reading)[0]
    reading.gaps = open_gaps(paths, reading)
    return paths
