"""The stretches of references that make up a run: approach, settling, the plan with its hold, and a stop."""

from dataclasses import dataclass

import numpy as np

from gantry_core.arrays import Array
from gantry_core.axis_schema import Gains
from gantry_core.plan import TRAVELLING, Plan
from gantry_core.schema import Config
from gantry_model.axis import axes
from gantry_model.feedforward import linear_commands, resisting_commands, seen_velocity
from gantry_model.friction import resistance, resting_command, slip
from gantry_model.loop import loops
from gantry_model.motion import TRAVEL_SLACK, Motion, overrun
from gantry_model.twin import Prediction, expected_commands

# The first column of each pair in a row.
POSITION_REF, VELOCITY_REF, FEEDFORWARD = 0, 2, 4
PREDICTED, SPEED = 6, 8  # the motion, as the law should see it
EXPECTED, WOUND = 10, 12  # the command along it, and the part of that which the references put into the integrator
RELEASE, FRICTION, REMEMBERED = 14, 16, 18  # as in `friction.Resistance`
RESISTED = 20  # the part of the expected command that the motion needs beyond the linear model's
SLIP = 22  # see `friction.slip`
_WIDTH = 24
_RUNG_OUT = 0.1  # of the tolerance: what dropping the rest of a plan may move the load by
_RINGING = 0.6  # s for which a move goes on cancelling the modes that it has excited


@dataclass(frozen=True, eq=False)
class Segment:
    mode: str  # as in `controller_state`
    gains: Gains
    rows: Array  # (n, 24)
    length: int  # past its rows, a segment repeats the last
    motion: Motion | None = None  # None at rest
    least: int = 0  # ticks until the modes that it excited have rung out
    over: int = 0  # ticks until its motion has ended
    contour: Array | None = None  # (n,): only for the plan, which is the part that is traced
    tool: Array | None = None  # (n,): the tool joint's commands
    unbrakable: Array | None = None  # (n,) of bool: a stop by the driver from here would leave the travel

    def __len__(self) -> int:
        return self.length

    @property
    def place(self) -> Array:
        """Where it ends."""
        return self.rows[-1, PREDICTED : PREDICTED + 2]


def _rows(ticks: int, columns: dict[int, Array]) -> Array:
    rows = np.zeros((ticks, _WIDTH))
    for first, values in columns.items():
        rows[:, first : first + 2] = values
    return rows


def _resting(config: Config, place: Array) -> Array:
    return np.array([resting_command(axis, at) for axis, at in zip(axes(config), place, strict=True)])


def _friction(config: Config, position: Array) -> dict[int, Array]:
    if not any(axis.model.presliding for axis in axes(config)):
        return {}
    found = [resistance(*each) for each in zip(axes(config), position.T, position.T[::-1], strict=True)]
    names = {RELEASE: "release", FRICTION: "friction", REMEMBERED: "remembered"}
    columns = {column: np.column_stack([getattr(each, name) for each in found]) for column, name in names.items()}
    return columns | {SLIP: np.column_stack([slip(*each) for each in zip(axes(config), position.T, strict=True)])}


def _rung_out(commands: Array, over: int, config: Config, gains: Gains, tolerance: float) -> int:
    """Return the tick from which the commands (n, 2) of a motion that is `over` may be dropped for their last."""
    dropped = (commands[over - 1 :] - commands[-1]).T
    moved = [
        loop.respond(0 * each, 0 * each, each).position
        for loop, each in zip(loops(config, gains), dropped, strict=True)
    ]
    return over + int(np.flatnonzero(np.abs(moved).max(axis=0) > _RUNG_OUT * tolerance).max(initial=0))


def standing(mode: str, config: Config, place: Array, gains: Gains, ticks: int = 0) -> Segment:
    """Return rest at `place`, for up to `ticks`."""
    command = _resting(config, place)
    columns = {POSITION_REF: place, PREDICTED: place, FEEDFORWARD: command, EXPECTED: command, REMEMBERED: np.ones(2)}
    return Segment(mode, gains, _rows(1, columns), ticks)


def following(mode: str, motion: Motion, gains: Gains, tolerance: float, past: int = 0) -> Segment:
    """Return a motion that ends at rest, with its feedforward apart from the references. `past` ticks are over."""
    config, ticks = motion.config, len(motion)
    motion = motion.extended(round(_RINGING / config.period) * (not all(axis.flat for axis in axes(config))))
    position, velocity = motion.position(), seen_velocity(motion)
    resisted = resisting_commands(position, config)
    command = _resting(config, position[0]) + linear_commands(motion) + resisted
    columns = {POSITION_REF: position, PREDICTED: position, VELOCITY_REF: velocity, SPEED: velocity, RESISTED: resisted}
    rows = _rows(len(position), columns | {FEEDFORWARD: command, EXPECTED: command} | _friction(config, position))
    least = _rung_out(command, ticks, config, gains, tolerance)
    # A move that is followed by settling need not wait for all its rows.
    length = min(least + round(config.safety.hold / config.period), len(rows))
    return Segment(
        mode, gains, rows[past:], length - past, Motion(motion.points[past:], config), least - past, ticks - past
    )


def planned(plan: Plan, found: Prediction, config: Config, tool: bool, tolerance: float) -> Segment:
    """Return a plan, which includes its hold. `found` is its prediction."""
    expected, velocity = expected_commands(plan, found, config)
    resting, wound, cutting = _resting(config, plan.position[0]), [], plan.contour != TRAVELLING
    busy = (np.abs(plan.position - plan.position[-1]).max(axis=1) > 1e-7) | cutting
    over = int(np.flatnonzero(busy).max(initial=0)) + 1
    for index, loop in enumerate(loops(config, plan.gains)):
        error = loop.error((plan.position_ref - plan.position)[:, index], (plan.velocity_ref - velocity)[:, index])
        wound.append(loop.law.integrating * plan.period * np.cumsum(error))
    least = _rung_out(expected, over, config, plan.gains, tolerance)
    columns = {
        POSITION_REF: plan.position_ref,
        VELOCITY_REF: plan.velocity_ref,
        FEEDFORWARD: resting + plan.feedforward,
        PREDICTED: plan.position,
        SPEED: velocity,
        EXPECTED: resting + expected,
        WOUND: np.column_stack(wound),
        RESISTED: resisting_commands(plan.position, config),
    }
    early = max(axis.transport_delay for axis in axes(config))
    return Segment(
        "running",
        plan.gains,
        _rows(len(plan), columns | _friction(config, plan.position)),
        len(plan),
        Motion.through(plan.position, None if plan.velocity_estimated else velocity, config),
        least,
        over,
        plan.contour,
        np.pad(cutting[early:], (0, early)).astype(float) if tool else None,
        overrun(plan.position, config).max(axis=1) > 2 * TRAVEL_SLACK,
    )


def probing(plan: Plan, config: Config, place: Array) -> Segment:
    """Return a plan's feedforward alone, for an open loop at `place`."""
    command = _resting(config, place) + plan.feedforward
    rows = _rows(len(plan), {POSITION_REF: place, PREDICTED: place, FEEDFORWARD: command, EXPECTED: command})
    return Segment("running", plan.gains, rows, len(plan), None, len(plan), len(plan), np.full(len(plan), TRAVELLING))
