"""A trace: what was measured in one run, one row a tick from the plan's first."""

import io
import zipfile
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from gantry_core.arrays import Array
from gantry_core.errors import InputError
from gantry_core.storage import check_format, write_atomically

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Trace:
    period: float
    position: Array  # (n, 2): encoder samples of the load; interpolated where a state was lost
    velocity: Array  # (n, 2): as the control law saw it
    force: Array  # (n, 2): as commanded, so acting over the next period
    contour: Array  # (n,): as in the plan
    missed: Array  # (n,) of bool: the state was lost, or a command came late
    latency: Array  # (n,): seconds from state to command; NaN where unknown
    integral: Array  # (2,): the integrators before the first tick
    start_ns: int = 0  # the first state's stamp
    fault: str = ""  # why the run ended early

    def __len__(self) -> int:
        return len(self.position)


def write_trace(path: Path, trace: Trace) -> None:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, format=FORMAT, **{field.name: getattr(trace, field.name) for field in fields(trace)})
    write_atomically(path, buffer.getvalue())


def read_trace(path: Path) -> Trace:
    try:
        with np.load(path) as stored:
            values = {name: value if value.ndim else value.item() for name, value in stored.items()}
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} cannot be read: {error}.") from None
    check_format(path, values.pop("format", None), FORMAT)
    return Trace(**values)
