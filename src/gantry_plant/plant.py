"""The simulated gantry: two uncoupled two-mass axes with friction, cogging, noisy encoders and a drive that brakes."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from gantry_core.arrays import AXES
from gantry_core.schema import AxisModel, Config
from gantry_model.axis import FRICTION_SPEED, SUBSTEPS, discretise

_PATIENCE = 8  # ticks without a command before the drive brakes
_REST_SPEED = 1e-4  # m/s

Pair = tuple[float, float]


def true_values(config: Config, axis_index: int) -> dict[str, float]:
    """Return the model of one axis, with `simulation` laid over it."""
    simulated = getattr(config.simulation, AXES[axis_index]).model_dump(exclude_none=True)
    return config.model.both[axis_index].model_dump() | simulated


class Axis:
    """One axis. `position` and `velocity` are the load's true ones; `applied` is the force over the coming period."""

    def __init__(self, true_values: Mapping[str, float], period: float, start: float = 0.0) -> None:
        model = AxisModel(**{key: true_values[key] for key in AxisModel.model_fields if key in true_values})
        self._coulomb, self._cogging = model.coulomb, true_values.get("cogging", 0.0)
        self._wavenumber = 2 * math.pi / true_values.get("cogging_pitch", 1.0)
        self._substeps = SUBSTEPS if self._coulomb or self._cogging else 1  # a linear axis is exact in one
        self._matrix = np.column_stack(discretise(model, period / self._substeps)).ravel().tolist()
        self.motor_position = self.position = float(start)
        self.motor_velocity = self.velocity = self.applied = 0.0

    def step(self, command: float) -> None:
        """Advance one period under the previous command. This one acts over the next."""
        # Plain floats are many times faster than arrays this small.
        a0, a1, a2, a3, a4, b0, b1, b2, b3, b4, c0, c1, c2, c3, c4, d0, d1, d2, d3, d4 = self._matrix
        p, q, r, s = self.motor_position, self.motor_velocity, self.position, self.velocity
        applied, coulomb, cogging, wavenumber = self.applied, self._coulomb, self._cogging, self._wavenumber
        for _ in range(self._substeps):
            force = applied - coulomb * math.tanh(q / FRICTION_SPEED) - cogging * math.sin(wavenumber * p)
            p, q, r, s = (
                a0 * p + a1 * q + a2 * r + a3 * s + a4 * force,
                b0 * p + b1 * q + b2 * r + b3 * s + b4 * force,
                c0 * p + c1 * q + c2 * r + c3 * s + c4 * force,
                d0 * p + d1 * q + d2 * r + d3 * s + d4 * force,
            )
        self.motor_position, self.motor_velocity, self.position, self.velocity = p, q, r, s
        self.applied = command


class _Fallback:
    """What the drive does without commands: it keeps the force for one tick, coasts for a few, and then brakes.

    The brake is closed on the motor side, where the resonance cannot make it unstable.
    """

    def __init__(self, axis: Axis, values: Mapping[str, float], period: float, travel: Pair) -> None:
        self._axis, self._travel, self._period = axis, travel, period
        self._damping = 0.4 * values["m1"] / period
        self._rate = self._damping / (values["m1"] + values["m2"]) / 4  # critically damped
        self._left_at, self._anchor = 0.0, math.nan

    def force(self, unanswered: int) -> float:
        position, velocity = self._axis.motor_position, self._axis.motor_velocity
        if unanswered == 1:
            self._left_at, self._anchor = position, math.nan
        if math.isnan(self._anchor):
            low, high = min(self._travel[0], self._left_at), max(self._travel[1], self._left_at)
            if unanswered <= _PATIENCE and low <= position + velocity * _PATIENCE * self._period <= high:
                return self._axis.applied if unanswered == 1 else 0.0
            self._anchor = min(max(position, low), high)
        return self._damping * (self._rate * (self._anchor - position) - velocity)


class Plant:
    """Both axes behind a drive. `position` and `velocity` are what the encoders read at this tick."""

    position: Pair
    velocity: Pair

    def __init__(self, config: Config, start: Sequence[float] | None = None) -> None:
        if start is None:  # the origin, or the middle of a travel that excludes it
            start = [0.0 if low <= 0 <= high else (low + high) / 2 for low, high in config.limits.travel.both]
        values = [true_values(config, index) for index in range(len(AXES))]
        self.axes = [Axis(each, config.period, place) for each, place in zip(values, start, strict=True)]
        self._fallbacks = [
            _Fallback(axis, each, config.period, travel)
            for axis, each, travel in zip(self.axes, values, config.limits.travel.both, strict=True)
        ]
        self._force_limit = config.limits.force
        self._noise = _noise(config)
        self._unanswered = 0
        self.ticks = 0
        self._read_encoders()

    @property
    def applied(self) -> Pair:
        return self.axes[0].applied, self.axes[1].applied

    @property
    def at_rest(self) -> bool:
        return all(abs(speed) < _REST_SPEED for axis in self.axes for speed in (axis.velocity, axis.motor_velocity))

    def step(self, command: Sequence[float] | None) -> None:
        """Advance one tick. `command` answers the state just read; None, or one that is not finite, is none at all."""
        if command is not None and math.isfinite(command[0] + command[1]):
            self._unanswered = 0
        else:
            self._unanswered += 1
            command = [fallback.force(self._unanswered) for fallback in self._fallbacks]
        for axis, force in zip(self.axes, command, strict=True):
            axis.step(max(-self._force_limit, min(self._force_limit, force)))
        self.ticks += 1
        self._read_encoders()

    def _read_encoders(self) -> None:
        (x, y), noise = self.axes, next(self._noise)
        self.position = x.position + noise[0], y.position + noise[1]
        self.velocity = x.velocity + noise[2], y.velocity + noise[3]


def _noise(config: Config) -> Iterator[list[float]]:
    simulation = config.simulation
    rng = np.random.default_rng(simulation.seed)
    scale = np.repeat([simulation.position_noise, simulation.velocity_noise], 2)
    while True:
        yield from (rng.standard_normal((64, 4)) * scale).tolist()
