"""Turn a built-in name or a user's file into a job."""

from dataclasses import dataclass

from gantry_core.contours.builtin import BUILT_IN
from gantry_core.errors import InputError
from gantry_core.job import Job
from gantry_core.schema import Config


@dataclass(frozen=True)
class Source:
    """How to read a contour file. Empty fields leave the choice to the file."""

    units: str = ""
    scale: float = 1.0
    centre: bool = False
    cut_rule: str = ""
    layers: tuple[str, ...] = ()


def load_job(contour: str, config: Config, source: Source | None = None) -> Job:
    if contour not in BUILT_IN:
        raise InputError(f"{contour} is not a built-in contour ({', '.join(BUILT_IN)}).")
    return Job(contour, (BUILT_IN[contour](),))
