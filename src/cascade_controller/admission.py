"""The checks that a plan passes before anything moves, and the gains that the controller falls back on."""

import itertools
import math

import numpy as np

from gantry_core.arrays import AXES, Array
from gantry_core.config import fingerprint
from gantry_core.errors import InputError, RefusedError
from gantry_core.job import describe_point
from gantry_core.metrics import ALLOWANCE
from gantry_core.plan import Plan, model_response
from gantry_core.schema import AxisGains, Config, Gains
from gantry_model.loop import loops, stability_margin
from gantry_model.motion import DERIVATIVES, derivative, rest

# A learned plan is shaped for the machine, so the model overstates its force a little. The law clips in any case.
_FORCE_ALLOWANCE = 1.1


def admit(plan: Plan, gains: Gains, config: Config, hold_ticks: int) -> Array:
    """Return the control points of the model's response to the plan and its hold. Raises RefusedError."""
    _check_origin(plan, gains, config)
    if not all(np.isfinite(part).all() for part in (plan.position, plan.position_ref, plan.velocity_ref)):
        raise RefusedError("The plan holds values that are not finite. Plan again.")
    if (margin := stability_margin(config, gains)) < config.safety.stability_margin:
        found = f"leave a stability margin of {margin:.3f}" if margin else "make the loop unstable"
        raise RefusedError(
            f"The gains ({describe_gains(gains)}) {found} on the model, and safety.stability_margin asks for "
            f"{config.safety.stability_margin:g}. Lower them."
        )
    _check_travel(plan, config)
    _check_derivatives(plan, config)

    response = model_response(plan, config, hold_ticks)
    apart = np.abs(response.position() - np.vstack([plan.position, rest(plan.position[-1], hold_ticks)])).max(axis=1)
    if not apart.max() <= config.safety.following_error:
        raise RefusedError(
            f"The plan's references take the model {apart.max() * 1e3:.3g} mm from the predicted motion at "
            f"{apart.argmax() * plan.period:.3f} s, beyond safety.following_error. Plan again."
        )
    if (force := np.abs(response.force()).max()) > config.limits.force * _FORCE_ALLOWANCE:
        raise RefusedError(f"The plan needs {force:.0f} N, over limits.force of {config.limits.force:g}. Plan again.")
    return response.points


def check_start(plan: Plan, place: Array, config: Config) -> None:
    if (distance := math.dist(place, plan.position[0])) > config.safety.following_error / 10:
        raise RefusedError(
            f"The plan starts at {describe_point(plan.position[0])}, {distance * 1e3:.3g} mm from where the machine "
            "stands. Set `approach` to travel there first."
        )


def _check_origin(plan: Plan, gains: Gains, config: Config) -> None:
    if not math.isclose(plan.period, config.period, rel_tol=1e-6):
        raise RefusedError(f"The plan has a period of {plan.period:g} s, but the rig {config.period:g} s. Plan again.")
    if plan.rig != fingerprint(config):
        raise RefusedError(
            "The plan was made for a rig with another model or other limits than the controller's. "
            "Give both the same configuration, or plan again."
        )
    if not np.allclose(_values(plan.gains), _values(gains), rtol=1e-9, atol=0):
        raise RefusedError(
            f"The plan was made for other gains ({describe_gains(plan.gains)}) than the run's "
            f"({describe_gains(gains)}). Run it with its own, or plan again."
        )
    if plan.velocity_estimated != (config.driver.velocity == "estimated"):
        raise RefusedError(
            f"The controller works with {config.driver.velocity} velocity, and the plan was not made for that. "
            f"Plan again with driver.velocity: {config.driver.velocity}."
        )


def _check_travel(plan: Plan, config: Config) -> None:
    slack = min(config.limits.tolerance, config.safety.following_error / 10)  # a part may touch the end of the travel
    for name, position, (low, high) in zip(AXES, plan.position.T, config.limits.travel.both, strict=True):
        beyond = np.maximum(low - position, position - high)
        if beyond.max() > slack:
            raise RefusedError(
                f"The plan reaches {name} = {position[beyond.argmax()] * 1e3:.3f} mm, outside the travel from "
                f"{low * 1e3:g} to {high * 1e3:g} mm. Move the part, or use --centre."
            )


def _check_derivatives(plan: Plan, config: Config) -> None:
    # Rest on either side also refuses a plan that starts or ends in motion.
    padded = np.pad(plan.position, ((3, 3), (0, 0)), mode="edge")
    for order, name in enumerate(DERIVATIVES, start=1):
        values, limit = np.abs(derivative(padded, order, plan.period)).max(axis=1), getattr(config.limits, name)
        if values.max() > limit * ALLOWANCE:
            raise RefusedError(
                f"The plan's {name} reaches {values.max():.4g} at {max(values.argmax() - 2, 0) * plan.period:.3f} s, "
                f"over limits.{name} of {limit:g}. Plan again."
            )


def holding_gains(config: Config) -> Gains:
    """Return the configured gains, lowered as little as gives them their stability margin on the model."""
    halvings = sorted(itertools.product(range(10), repeat=2), key=sum)
    found = {}
    for axis, name in enumerate(AXES):
        for inner, outer in halvings:
            gains = lowered(config.gains, 2**inner, 2**outer)
            if loops(config, gains)[axis].stability_margin() >= config.safety.stability_margin:
                found[name] = gains.both[axis]
                break
        else:
            raise InputError(f"Neither gains.{name} nor any lower gains are stable on model.{name}. Check both.")
    return Gains(**found)


def lowered(gains: Gains, inner: float = 2, outer: float = 2) -> Gains:
    x, y = (AxisGains(kp=axis.kp / outer, kv=axis.kv / inner, ki=axis.ki / outer) for axis in gains.both)
    return Gains(x=x, y=y)


def describe_gains(gains: Gains) -> str:
    x, y = (f"kp {axis.kp:.6g}, kv {axis.kv:.6g}, ki {axis.ki:.6g}" for axis in gains.both)
    return x if x == y else f"x: {x}; y: {y}"


def _values(gains: Gains) -> list[float]:
    return [value for axis in gains.both for value in (axis.kp, axis.kv, axis.ki)]
