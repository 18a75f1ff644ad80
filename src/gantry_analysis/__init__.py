"""Bags, plots and reports. `load_runs` and `load_campaign` give arrays for notebooks, and need no ROS."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gantry_analysis.loading import Results, Run, load_campaign, load_runs

__all__ = ["Results", "Run", "load_campaign", "load_runs"]


def __getattr__(name: str) -> Any:
    """Import on first use, so that the recorder starts without SciPy."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module("gantry_analysis.loading"), name)


def __dir__() -> list[str]:
    return __all__
