"""A plan: references and predicted motion, one row a tick, and the CSV file that stores it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from gantry_core.arrays import AXES, Array
from gantry_core.config import fingerprint
from gantry_core.errors import InputError
from gantry_core.job import Job, write_job
from gantry_core.schema import Config, Gains
from gantry_core.storage import check_format, write_atomically
from gantry_core.text import read_text
from gantry_model.loop import loops
from gantry_model.motion import Motion, rest

FORMAT = 1
TRAVELLING = -1
_GAINS = ("kp", "kv", "ki")
_COLUMNS = (
    *("t", "x_ref", "y_ref", "vx_ref", "vy_ref", "x", "y", "contour"),
    # Constant columns rather than a comment: every CSV reader accepts them, and they stay with the file.
    *(f"{gain}_{axis}" for axis in AXES for gain in _GAINS),
    *("velocity_estimated", "rig", "format"),
)
_LONGEST_TAIL = 20.0  # s


@dataclass(frozen=True, eq=False)
class Plan:
    period: float
    gains: Gains  # the only gains that the references are valid for
    position_ref: Array  # (n, 2)
    velocity_ref: Array  # (n, 2)
    position: Array  # (n, 2): the load's predicted motion
    contour: Array  # (n,): the contour being cut from this tick to the next, or TRAVELLING
    velocity_estimated: bool
    rig: int  # `config.fingerprint` of the rig that it was made for

    def __len__(self) -> int:
        return len(self.position)

    def references(self, extra_ticks: int = 0) -> tuple[Array, Array]:
        """Return position and velocity references, followed by `extra_ticks` of holding the last position."""
        held = rest(self.position_ref[-1], extra_ticks)
        return np.vstack([self.position_ref, held]), np.vstack([self.velocity_ref, np.zeros_like(held)])


def plan_from_motion(points: Array, contour: Array, config: Config) -> Plan:
    """Return the plan that makes the model follow control points (n + 4, 2); `contour` is (n,).

    The load stops before the integrator has emptied, and the references must go on cancelling it. The plan lasts
    until dropping them would move the load by less than a hundredth of the tolerance.
    """
    padded = np.vstack([points, rest(points[-1], round(_LONGEST_TAIL / config.period))])
    inverses = [loop.invert(padded[:, axis]) for axis, loop in enumerate(loops(config))]
    position, velocity_ref = (np.column_stack([inverse[part] for inverse in inverses]) for part in (0, 1))
    offset = np.abs(velocity_ref / [gains.kp for gains in config.gains.both]).max(axis=1)
    ticks = max(len(contour), np.flatnonzero(offset > config.limits.tolerance / 100).max(initial=0) + 1)
    position, velocity_ref = position[: ticks + 1].copy(), velocity_ref[: ticks + 1].copy()
    velocity_ref[-1] = 0
    contour = np.r_[contour, np.full(len(position) - len(contour), TRAVELLING)]
    estimated = config.driver.velocity == "estimated"
    return Plan(config.period, config.gains, position, velocity_ref, position, contour, estimated, fingerprint(config))


def model_response(plan: Plan, config: Config, extra_ticks: int = 0) -> Motion:
    """Return what the linear model does with a plan's references, under the plan's gains."""
    position_ref, velocity_ref = plan.references(extra_ticks)
    points = [
        loop.respond(position_ref[:, axis], velocity_ref[:, axis], plan.position[0, axis])
        for axis, loop in enumerate(loops(config, plan.gains))
    ]
    return Motion(np.column_stack(points), config)


def job_path(plan_path: Path) -> Path:
    """Return where a plan's contours are kept, so that it can be run and judged without the original drawing."""
    return plan_path.with_suffix(".job.json")


def write_plan(path: Path, plan: Plan, job: Job | None = None) -> None:
    time = np.round(np.arange(len(plan)) * plan.period, 12)
    rows = np.column_stack([time, plan.position_ref, plan.velocity_ref, plan.position]).tolist()
    gains = [getattr(axis, gain) for axis in plan.gains.both for gain in _GAINS]
    constants = ",".join(map(repr, [*gains, int(plan.velocity_estimated), plan.rig, FORMAT]))
    lines = (f"{','.join(map(repr, row))},{index},{constants}" for row, index in zip(rows, plan.contour, strict=True))
    write_atomically(path, "\n".join([",".join(_COLUMNS), *lines, ""]))
    if job and path.is_file():
        write_job(job_path(path), job)


def _read_table(path: Path) -> tuple[Array, list[int]]:
    """Return a plan's `_COLUMNS` and each row's line number, also from a file that a spreadsheet has saved."""
    text = read_text(path, 1_000_000_000).replace('"', "")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), start=1) if line.strip(" \t,;")]
    start = next((index for index, (_, line) in enumerate(lines[:50]) if "x_ref" in line.lower()), 0)
    header, lines = lines[start][1] if lines else "", lines[start + 1 :]
    separator = next((mark for mark in ";\t" if mark in header), ",")
    names = [name.strip().lower() for name in header.split(separator)]
    if missing := [name for name in _COLUMNS if name not in names]:
        raise InputError(f"{path} is not a whole plan: it lacks the columns {', '.join(missing)}. Use `gantry plan`.")
    if len(lines) < 2:
        raise InputError(f"{path} has fewer than two rows. Plan again.")
    table, wanted = np.empty((len(lines), len(_COLUMNS))), [names.index(name) for name in _COLUMNS]
    for row, (number, line) in enumerate(lines):
        cells = (line if separator == "," else line.replace(",", ".")).split(separator)
        if len(cells) <= max(wanted) or "".join(cells[len(names) :]).strip():
            raise InputError(f"{path} is damaged: line {number} has {len(cells)} cells for {len(names)} columns.")
        try:
            table[row] = [float(cells[index]) for index in wanted]
        except ValueError as error:
            raise InputError(f"{path} is damaged in line {number}: {error}.") from None
    return table, [number for number, _ in lines]


def read_plan(path: Path) -> Plan:
    table, numbers = _read_table(path)
    first = dict(zip(_COLUMNS, table[0].tolist(), strict=True))
    check_format(path, first["format"], FORMAT)
    period = table[1, 0] - table[0, 0]
    if (bad := ~np.isfinite(table).all(axis=1) | (np.abs(np.diff(table[:, 0], prepend=-period) - period) > 1e-9)).any():
        raise InputError(
            f"{path}, line {numbers[bad.argmax()]}: a value is not finite, or `t` does not advance by one tick."
        )
    try:
        gains = Gains.model_validate({axis: {gain: first[f"{gain}_{axis}"] for gain in _GAINS} for axis in AXES})
    except ValidationError:
        raise InputError(f"{path} is damaged: its gains are not positive.") from None
    columns = table[:, 1:3], table[:, 3:5], table[:, 5:7], table[:, 7].astype(int)
    return Plan(float(period), gains, *columns, bool(first["velocity_estimated"]), int(first["rig"]))
