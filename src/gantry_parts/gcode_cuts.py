"""Tell a program's cutting from its travel, and join the cuts into contours."""

from collections.abc import Callable
from itertools import groupby, pairwise
from operator import attrgetter

from gantry_core.arrays import Array
from gantry_parts import curves
from gantry_parts.gcode_moves import SAME, Move
from gantry_parts.reading import Reading


def contours(moves: list[Move], reading: Reading) -> list[Array]:
    feeds = [move for move in moves if move.feed and move.in_plane]
    if not feeds:
        raise reading.error(
            " ".join(["no G1, G2 or G3 moves in x or y, so there is nothing to trace.", *reading.notes()])
        )
    below_zero = any(move.lowest < -SAME for move in feeds)
    clear = None if below_zero else _travel_height(moves, feeds, asked=reading.source.cut_rule == "z")
    surface = clear or 0.0
    height = f"Z = {surface / reading.source.scale * 1e3:g} mm"
    by_power = any(move.powered for move in feeds)  # some programs leave S at 0 throughout
    tool_on = attrgetter("powered" if by_power else "spindle")
    rules: dict[str, tuple[Callable[[Move], bool], str]] = {
        "z": (lambda move: move.lowest < surface - SAME, f"G1, G2 and G3 cut when they reach below {height}"),
        "spindle": (tool_on, "G1, G2 and G3 cut between M3 or M4 and M5" + ", unless S is 0" * by_power),
        "g0": (lambda move: True, "every G1, G2 and G3 cuts, and G0 travels"),
    }
    counts = {name: sum(map(test, feeds)) for name, (test, _) in rules.items()}
    order = ("z", "spindle") if below_zero else ("spindle", "z")
    telling = [name for name in order if 0 < counts[name] < len(feeds)]
    rule = reading.source.cut_rule or [*telling, *(name for name in order if counts[name]), "g0"][0]
    cuts, meaning = rules[rule]
    if not counts[rule]:
        raise reading.error(f"nothing is cut under --cut-rule {rule}, where {meaning}. Try another rule.")
    origin = "from --cut-rule" if reading.source.cut_rule else "detected; --cut-rule overrides it"
    reading.note(f"Cut rule `{rule}` ({origin}): {meaning}.")
    if rule != "spindle" and counts["spindle"] and (idle := [m for m in feeds if cuts(m) and not tool_on(m)]):
        reading.note("a move counts as a cut although the spindle is off.", idle[0].line)
    if len({move.end[2] for move in feeds if cuts(move)}) > 1:
        reading.note("Z is not traced: passes at several depths are each traced in the plane.")
    paths = []
    for cutting, group in groupby(moves, key=lambda move: move.feed and cuts(move)):
        stretch = list(group)
        if cutting and (run := [move for move in stretch if move.in_plane]):
            if run[0].guessed:
                reading.note("a cut starts where the program has not said; 0 is assumed.", run[0].line)
            paths.append(curves.join([move.points(reading) for move in run]))
        elif cutting and any(move.start[2] != move.end[2] for move in stretch):
            reading.skip("Not traced", "plunges that do not move in x or y")
    return paths


def _travel_height(moves: list[Move], feeds: list[Move], asked: bool) -> float | None:
    """Return the height at which a program that never goes below Z0 travels with G1, as pen plotters do.

    That is its highest level, if it is there before the first cut and makes only short runs of straight moves there.
    The first pass of a deep cut has longer runs or ends in a G0, and a tab's top is reached only once cutting began.
    """
    levels = {move.end[2] for move in feeds if move.start[2] == move.end[2]} - {float("inf")}
    heights = {move.end[2] for move in moves} - {float("inf")}
    if len(levels) < 2:
        return max(heights) if asked and len(heights) > 1 else None
    top = max(levels)
    first_cut = next(move.line for move in feeds if move.lowest < top)
    runs = [list(run) for high, run in groupby(feeds, key=lambda move: move.lowest >= top) if high]
    short = all(len(run) <= 2 and not any(move.arc for move in run) for run in runs)
    steps = pairwise(move for move in moves if move.in_plane and move.line <= first_cut)
    leads_to_cut = not any(move.feed and not after.feed for move, after in steps)
    if short and leads_to_cut and any(move.end[2] == top and move.line < first_cut for move in moves):
        return top
    return max(heights) if asked else None
