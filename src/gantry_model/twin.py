"""The model's twin: the control law on a simulated gantry, corrected by what the machine was measured to do."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from gantry_core.arrays import AXES, Array
from gantry_core.config import override
from gantry_core.plan import Plan
from gantry_core.schema import AxisModel, Config
from gantry_core.trace import Trace
from gantry_model.law import Law
from gantry_plant.plant import Axis

_FITTED_TICKS = 1500
_SCALED = {"m1": 0.05, "m2": 0.2, "k": 0.3, "c": 0.3}  # prior standard deviation of each one's logarithm
_TRUSTED = 3e-6  # m; how closely a right model would match a run


def simulate(plan: Plan, config: Config) -> Trace:
    """Return the trace that `config.model` gives for a plan and its hold, without noise."""
    hold = round(config.safety.hold / config.period)
    columns = [
        _simulate_axis(plan, config, model, axis, len(plan) + hold) for axis, model in enumerate(config.model.both)
    ]
    position, velocity, force = np.stack(columns, axis=2).transpose(1, 0, 2)
    contour, ticks = np.pad(plan.contour, (0, hold), mode="edge"), len(position)
    return Trace(config.period, position, velocity, force, contour, np.zeros(ticks, bool), np.zeros(ticks), np.zeros(2))


def _simulate_axis(plan: Plan, config: Config, model: AxisModel, index: int, ticks: int) -> Array:
    """Return position, velocity as the law sees it, and force, (ticks, 3)."""
    axis = Axis(model.model_dump(), config.period, plan.position[0, index])
    law = Law(plan.gains.both[index], config.period, config.limits.force)
    references = (values[:ticks, index].tolist() for values in plan.references(max(ticks - len(plan), 0)))
    rows, previous = [], axis.position
    for position_ref, velocity_ref in zip(*references, strict=True):
        position = axis.position
        velocity = (position - previous) / config.period if plan.velocity_estimated else axis.velocity
        force, previous = law.force(position_ref, velocity_ref, position, velocity), position
        rows.append((position, velocity, force))
        axis.step(force)
    return np.array(rows)


def calibrate(config: Config, runs: Sequence[tuple[Plan, Trace]]) -> Config:
    """Return `config` with the model that best reproduces the runs in closed loop.

    A part is no designed excitation, so a prior holds whatever it does not show at the configured value.
    """
    return override(
        config, {"model": {name: _fit(config, runs, index).model_dump() for index, name in enumerate(AXES)}}
    )


def _fit(config: Config, runs: Sequence[tuple[Plan, Trace]], index: int) -> AxisModel:
    given, force = config.model.both[index], config.limits.force
    friction = {"b1": 0.02 * force / config.limits.velocity, "coulomb": 0.01 * force}  # prior standard deviations

    def model(x: Array) -> AxisModel:
        scaled = {
            key: getattr(given, key) * np.exp(v * width) for (key, width), v in zip(_SCALED.items(), x[:4], strict=True)
        }
        added = {
            key: max(getattr(given, key) + v * width, 0)
            for (key, width), v in zip(friction.items(), x[4:], strict=True)
        }
        return AxisModel(**given.model_dump() | scaled | added)

    def residuals(x: Array) -> Array:
        errors = []
        for plan, trace in runs:
            measured = trace.position[: min(np.count_nonzero(plan.contour >= 0) + 100, _FITTED_TICKS), index]
            errors.append(_simulate_axis(plan, config, model(x), index, len(measured))[:, 0] - measured)
        return np.r_[np.concatenate(errors) / _TRUSTED, x]

    lowest = np.r_[np.full(4, -6.0), [-getattr(given, key) / width - 1e-9 for key, width in friction.items()]]
    start = np.r_[np.zeros(4), 0.01, 0.01]
    return model(least_squares(residuals, start, bounds=(lowest, 6), max_nfev=15, xtol=1e-3, ftol=1e-3).x)
