"""The checks that a plan passes before anything moves."""

import math

import numpy as np

from cascade_controller.setup import NO_GAINS
from gantry_core.arrays import AXES, Array
from gantry_core.axis_schema import GAIN_NAMES, AxisGains, Gains
from gantry_core.config import fingerprint
from gantry_core.errors import RefusedError
from gantry_core.job import describe_point
from gantry_core.metrics import ALLOWANCE
from gantry_core.plan import Plan
from gantry_core.schema import DERIVATIVES, GAINS_OF, Config, check_gains
from gantry_model.axis import axes
from gantry_model.loop import stability_margin
from gantry_model.motion import derivative
from gantry_model.twin import Prediction, predict

# A learned plan is shaped for the machine, so the model overstates its force a little. The law clips in any case.
_FORCE_ALLOWANCE = 1.1
_LONGEST_PROBE = 1.0  # s


def admit(plan: Plan, gains: Gains, config: Config) -> Prediction:
    """Return the model's response to a plan. Raises RefusedError."""
    _check_origin(plan, gains, config)
    _check_finite(plan)
    if (margin := stability_margin(config, gains)) < config.safety.stability_margin:
        found = f"leave a stability margin of {margin:.3f}" if margin else "make the loop unstable"
        raise RefusedError(
            f"The gains ({describe_gains(gains)}) {found} on the model, and safety.stability_margin asks for "
            f"{config.safety.stability_margin:g}. Lower them."
        )
    _check_travel(plan, config)
    _check_derivatives(plan, config)

    response = predict(plan, config)
    apart = np.abs(response.position - plan.position).max(axis=1)
    if not apart.max() <= config.safety.following_error:
        raise RefusedError(
            f"The plan's references take the model {apart.max() * 1e3:.3g} mm from the predicted motion at "
            f"{apart.argmax() * plan.period:.3f} s, beyond safety.following_error. Plan again."
        )
    _check_commands(response.command, config, _FORCE_ALLOWANCE)
    return response


def admit_probe(plan: Plan, config: Config) -> None:
    """Check the commands of a run with the loop open. Raises RefusedError."""
    _check_finite(plan)
    if len(plan) * config.period > _LONGEST_PROBE or plan.feedforward[-1].any() or plan.gains != NO_GAINS:
        raise RefusedError(
            f"With the loop open, a plan has no gains, and ends with no command within {_LONGEST_PROBE:g} s."
        )
    if config.driver.command == "position" and np.abs(plan.feedforward).max() > config.safety.following_error:
        raise RefusedError("With the loop open, a plan's set points stay within safety.following_error.")
    _check_commands(plan.feedforward, config, 1.0)


def _check_finite(plan: Plan) -> None:
    if not all(
        np.isfinite(part).all() for part in (plan.position, plan.position_ref, plan.velocity_ref, plan.feedforward)
    ):
        raise RefusedError("The plan holds values that are not finite. Plan again.")


def _check_commands(commands: Array, config: Config, allowance: float) -> None:
    for axis, peak in zip(axes(config), np.abs(commands).max(axis=0), strict=True):
        if peak > axis.command_limit * allowance:
            needs = f"{peak:.0f} N, over limits.force" if axis.mass else f"{peak:.3g} m/s, over twice limits.velocity"
            raise RefusedError(f"The plan needs {needs} of {axis.command_limit:g} in {axis.name}. Plan again.")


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
    for name, each in zip(AXES, gains.both, strict=True):
        try:
            check_gains(each, config.driver.command, f"gains.{name}", config.period)
        except ValueError as error:
            raise RefusedError(f"The run's gains do not suit the rig: {error}.") from None
        if "kp" in GAINS_OF[config.driver.command] and not each.kp:
            raise RefusedError(f"The run has no gains for {name}.")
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
        values = np.abs(derivative(padded, order, plan.period))
        for series, limit in zip(values.T, config.limits.of(name), strict=True):
            if series.max() > limit * ALLOWANCE:
                raise RefusedError(
                    f"The plan's {name} reaches {series.max():.4g} at "
                    f"{max(series.argmax() - 2, 0) * plan.period:.3f} s, over limits.{name} of {limit:g}. Plan again."
                )


def describe_gains(gains: Gains) -> str:
    def describe(axis: AxisGains) -> str:
        shown = [name for name in ("kp", "kv", "ki", "notch_hz", "lowpass_hz") if getattr(axis, name) or name == "ki"]
        return ", ".join(f"{name} {getattr(axis, name):.6g}" for name in shown)

    x, y = map(describe, gains.both)
    return x if x == y else f"x: {x}; y: {y}"


def _values(gains: Gains) -> list[float]:
    return [getattr(axis, name) for axis in gains.both for name in GAIN_NAMES]
