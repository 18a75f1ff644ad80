"""Charts as the plain data that plotly.js draws. Users' text never enters one, since plotly reads markup in text."""

import base64
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gantry_analysis.drawing import BAND, GREEN, RED, keep_peaks
from gantry_core.arrays import Array

MOST_POINTS = 6_000  # of one line
_WHOLE = 0.25  # s
Part = dict[str, Any]


@dataclass
class Chart:
    name: str
    title: str
    caption: str
    data: list[Part]
    layout: Part
    height: int = 230
    options: Part = field(default_factory=dict)  # for report.js

    @property
    def figure(self) -> Part:
        return {"name": self.name, "data": self.data, "layout": self.layout, **self.options}


def packed(values: Any) -> Part:
    """Return an array in plotly's binary form, which is a third the size of its digits and can hold NaN."""
    return {"dtype": "f4", "bdata": base64.b64encode(np.asarray(values, "<f4").tobytes()).decode()}


def line(name: str, x: Array, y: Array, colour: str, width: float = 1.3, **more: Any) -> Part:
    # plotly's own simplification would drop single-sample peaks.
    style = {"color": colour, "width": width, "simplify": False, **more.pop("style", {})}
    return {"type": "scatter", "mode": "lines", "name": name, "x": packed(x), "y": packed(y), "line": style, **more}


def series(
    name: str, time: Array, values: Array, colour: str, most: int = MOST_POINTS, whole_at: float = np.nan, **more: Any
) -> Part:
    """Return a thinned line. Around the moment `whole_at` it keeps every sample."""
    kept = np.union1d(keep_peaks(values, most), np.flatnonzero(np.abs(time - whole_at) <= _WHOLE))
    return line(name, time[kept], values[kept], colour, **more)


def dots(name: str, x: Any, y: Any, colour: str, symbol: str = "circle", size: int = 9, **more: Any) -> Part:
    marker = {"color": colour, "symbol": symbol, "size": size, "line": {"width": 2 * symbol.endswith("open")}}
    return {
        "type": "scatter",
        "mode": "markers",
        "name": name,
        "x": packed(x),
        "y": packed(y),
        "marker": marker,
        **more,
    }


def axes(x_title: str, y_title: str, x: Part | None = None, y: Part | None = None, **more: Any) -> Part:
    return {
        "xaxis": {"title": {"text": x_title}, **(x or {})},
        "yaxis": {"title": {"text": y_title}, **(y or {})},
        **more,
    }


def level(value: float, text: str = "", colour: str = RED) -> Part:
    """Return a dashed horizontal line."""
    label = {"text": text, "textposition": "end", "yanchor": "bottom", "font": {"size": 11, "color": colour}}
    style = {"color": colour, "width": 1, "dash": "dash"}
    return {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": value, "y1": value, "line": style, "label": label}


def band(tolerance_um: float, lowest: float = 0.0) -> list[Part]:
    area = {"type": "rect", "xref": "paper", "x0": 0, "x1": 1, "y0": lowest, "y1": tolerance_um, "layer": "below"}
    return [{**area, "fillcolor": BAND, "opacity": 0.7, "line": {"width": 0}}, level(tolerance_um, "", GREEN)]


def log_axis(values: Any, pad: float = 1.25) -> Part:
    """Return a logarithmic axis around the positive values, with its ticks written out."""
    found = np.asarray(values, float)
    found = found[np.isfinite(found) & (found > 0)]
    low, high = (found.min() / pad, found.max() * pad) if len(found) else (1.0, 10.0)
    axis = {"type": "log", "range": np.log10([low, high]).tolist(), "minorloglabels": "complete"}
    return axis | ({"dtick": "D2"} if 8 < high / low < 3000 else {})
