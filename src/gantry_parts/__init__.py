"""Turn a built-in name or a user's file into a job."""

import difflib
import importlib
import re
from pathlib import Path

import numpy as np

from gantry_core.arrays import Array
from gantry_core.errors import InputError
from gantry_core.job import Job
from gantry_core.schema import Config
from gantry_core.text import read_bytes, read_text
from gantry_parts.builtin import BUILT_IN
from gantry_parts.reading import MAX_BYTES, Reading, Source

__all__ = ["Source", "load_job"]

# Each kind is `read` in the module of its name. They load on demand, since the CAD libraries are slow to import.
_SUFFIXES = {
    "gcode": (".nc", ".gcode", ".ngc", ".gc", ".g", ".gco", ".tap", ".cnc"),
    "dxf": (".dxf",),
    "svg": (".svg", ".svgz"),
    "points": (".csv", ".tsv"),
}
_FOREIGN = (".dwg", ".pdf", ".ai", ".eps", ".step", ".stp", ".iges", ".igs", ".stl", ".xls", ".xlsx", ".ods", ".json")
_FARTHEST = 1e9  # m


def load_job(contour: str, config: Config, source: Source | None = None) -> Job:
    """Read `infinity`, `octagon` or a file, and place it. Whether it fits the travel is left to `job.check_fits`."""
    source = source or Source()
    source.check()
    reading = Reading(Path(contour), source, config.limits)
    kind = "built-in" if contour in BUILT_IN else _kind(contour)
    for flag, given, applies in (
        ("--units", source.units, kind != "built-in"),
        ("--cut-rule", source.cut_rule, kind == "gcode"),
        ("--layer", source.layers, kind == "dxf"),
    ):
        if given and not applies:
            reading.note(f"{flag} does not apply to this kind of contour and is ignored.")
    with np.errstate(all="ignore"):  # absurd coordinates overflow, and are refused below
        if kind == "built-in":
            paths = [BUILT_IN[contour]() @ [1, 1j] * source.scale]
        else:
            paths = importlib.import_module(f"{__name__}.{kind}").read(reading)
        contours = _with_length(paths, reading)
    if source.scale != 1:
        reading.note(f"Scaled by {source.scale:g}.")
    if source.centre:
        points = np.vstack(contours)
        shift = np.mean(config.limits.travel.both, axis=1) - (points.min(axis=0) + points.max(axis=0)) / 2
        contours = [each + shift for each in contours]
        reading.note(
            f"Centred in the travel: moved by {shift[0] * 1e3:z.3f} mm in x and {shift[1] * 1e3:z.3f} mm in y."
        )
    return Job(reading.path.name, tuple(contours), reading.notes())


def _kind(contour: str) -> str:
    path = Path(contour)
    try:
        found = path.is_file()
    except (OSError, ValueError):
        found = False
    if not found:
        close = difflib.get_close_matches(contour.lower(), list(BUILT_IN), n=1)
        hint = f" Did you mean `{close[0]}`?" if close else ""
        raise InputError(f"`{contour}` is neither a file nor a built-in contour ({', '.join(BUILT_IN)}).{hint}")
    suffix = path.suffix.lower()
    if suffix in _FOREIGN:
        raise InputError(f"{path}: {suffix} files are not read. Export the part as DXF, SVG, G-code or CSV.")
    if kind := next((kind for kind, suffixes in _SUFFIXES.items() if suffix in suffixes), None):
        return kind
    if read_bytes(path, MAX_BYTES).startswith(b"AutoCAD Binary DXF"):
        return "dxf"
    head = read_text(path, MAX_BYTES)[:20_000]
    if re.search(r"<(\w+:)?svg\b", head):
        return "svg"
    if re.search(r"(?m)^ *0 *\n *SECTION *$", head):
        return "dxf"
    return "gcode" if re.search(r"(?im)^[ \t]*(N\d+ *)?(G *[\d.]+ *)+([XYZF] *[-+.\d#\[]|$)", head) else "points"


def _with_length(paths: list[Array], reading: Reading) -> list[Array]:
    """Return the complex paths that have a length, as (n, 2) points."""
    if not all(np.abs(path).max() < _FARTHEST for path in paths):
        raise reading.error("a coordinate is not finite, or is absurdly large. Check the file, --units and --scale.")
    kept = [path for path in paths if np.abs(np.diff(path)).max(initial=0) > 1e-10]
    if len(kept) < len(paths):
        reading.note(f"Contours without length are dropped: {len(paths) - len(kept)}.")
    if not kept:
        raise reading.error(
            " ".join(["there is nothing to trace: no contour has two different points.", *reading.notes()])
        )
    return [np.column_stack([path.real, path.imag]) for path in kept]
