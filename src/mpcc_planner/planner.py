"""Plan a whole job, and check the plan against the true contours before anyone gets it."""

import time
from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np

from gantry_core.arrays import AXES, Array
from gantry_core.config import override
from gantry_core.errors import InputError, PlanningError
from gantry_core.job import Job, arc_length, check_fits, describe_point
from gantry_core.metrics import Metrics, assess_path
from gantry_core.plan import TRAVELLING, Plan, model_response, plan_from_motion
from gantry_core.rig import Planned
from gantry_core.schema import Config, Limits
from gantry_model.axis import TAPS
from gantry_model.loop import stability_margin
from gantry_model.motion import LIMITED, rest, straight_move
from mpcc_planner.baseline import constant_feed
from mpcc_planner.guide import Guide
from mpcc_planner.mpcc import Mpcc

Progress = Callable[[float], None]
_REPAIRS = 4
_MAX_TICKS = 1_000_000
_REMEMBERED_TICKS = 200_000
_TRAVEL_SLACK = 1e-6  # m; a travel move that ends on the very limit overshoots it by less than this


def planning_limits(config: Config) -> Limits:
    """Return the limits less the planner's margins."""
    limits, planner = config.limits, config.planner
    left = {name: getattr(limits, name) * (1 - getattr(planner, f"{name}_margin")) for name in (*LIMITED, "tolerance")}
    left["force"] -= max(model.coulomb for model in config.model.both)
    if left["force"] <= 0:
        raise PlanningError("The model's dry friction takes all of limits.force.")
    return limits.model_copy(update=left)


class Planner:
    """Implements `gantry_core.rig.Planning`. `progress` hears the share done, and may raise to stop the work."""

    def __init__(self, progress: Progress = lambda share: None) -> None:
        self._progress = progress
        # The motion does not depend on the gains, only the references do. A search over gains plans it once.
        self._recent: dict[Hashable, tuple[Array, Array]] = {}

    def __call__(self, job: Job, config: Config, feed: float = 0.0) -> Planned:
        began = time.perf_counter()
        check_fits(job, config.limits)
        speed = feed if feed > 0 else planning_limits(config).velocity
        if job.length > _MAX_TICKS * config.period * speed:
            raise InputError(f"At {speed:g} m/s, {job.name} would take more than {_MAX_TICKS} ticks. Split the job.")
        if stability_margin(config) == 0:
            raise PlanningError("The loop is unstable on the model with these gains. Lower kv, kp or ki.")
        if feed:
            plan = constant_feed(job, config, feed)
            return Planned(plan, _predict(job, plan, config), time.perf_counter() - began)

        trouble: list[Array] = []
        for _ in range(_REPAIRS + 1):
            points, contour = self._motion(job, config, trouble)
            # The check is linear, so it goes without the dry friction and without the references that cancel it.
            frictionless = override(config, {f"model.{axis}.coulomb": 0 for axis in AXES})
            predicted = _predict(job, plan_from_motion(points, contour, frictionless), config)
            if predicted.max_error_um <= config.limits.tolerance * 1e6:
                break
            trouble.append(np.array([predicted.worst_x, predicted.worst_y]))
        plan = plan_from_motion(points, contour, config)
        if broken := predicted.broken(config.limits, allowance=1 + 1e-6) + _beyond_travel(plan, config.limits):
            raise PlanningError(f"No plan for {job.name} passed its check: {'; '.join(broken)}.")
        return Planned(plan, predicted, time.perf_counter() - began)

    def _motion(self, job: Job, config: Config, trouble: list[Array]) -> tuple[Array, Array]:
        """Return the job's control points (n + 4, 2), and the contour that each tick cuts (n,)."""
        shape = tuple(points.tobytes() for points in (*job.contours, np.array(trouble)))
        key = (shape, config.period, config.model, config.limits, config.planner)
        self._recent[key] = self._recent.pop(key) if key in self._recent else self._solve(job, config, trouble)
        while sum(len(points) for points, _ in self._recent.values()) > _REMEMBERED_TICKS and len(self._recent) > 1:
            del self._recent[next(iter(self._recent))]
        return self._recent[key]

    def _solve(self, job: Job, config: Config, trouble: list[Array]) -> tuple[Array, Array]:
        limits = planning_limits(config)
        mpcc, dwell = Mpcc(config, limits), round(config.planner.dwell / config.period)
        shares = np.cumsum([0, *(arc_length(points)[-1] for points in job.contours)]) / job.length
        pieces = [(rest(job.contours[0][0]), 0)]
        for number, contour in enumerate(job.contours):
            if number:
                here = pieces[-1][0][-1]
                move = straight_move(here, contour[0], config, limits)
                pieces += [(rest(here, dwell), TRAVELLING), (move, TRAVELLING), (rest(contour[0], dwell), TRAVELLING)]

            def advance(share: float, span: Array = shares[number : number + 2]) -> None:
                self._progress(float(np.interp(share, (0, 1), span)))

            try:
                pieces.append((mpcc.trace(Guide(contour, limits.tolerance, trouble), advance), number))
            except PlanningError as error:
                raise PlanningError(f"No plan for {job.name}: on contour {number + 1}, {error}.") from None
        labels = np.concatenate([np.full(len(points), number) for points, number in pieces])
        return np.vstack([points for points, _ in pieces]), labels[TAPS - 1 :]


def _predict(job: Job, plan: Plan, config: Config) -> Metrics:
    """Feed the references to the closed-loop model, and judge its motion at every substep."""
    motion = model_response(plan, config, round(config.safety.hold / config.period))
    metrics = assess_path(job, motion.between_ticks(), plan.contour, motion.force(), config).metrics
    return replace(metrics, force=metrics.force + max(model.coulomb for model in config.model.both))


def _beyond_travel(plan: Plan, limits: Limits) -> list[str]:
    low, high = np.array(limits.travel.both).T
    beyond = np.maximum(low - plan.position, plan.position - high).max(axis=1)
    if beyond.max() <= _TRAVEL_SLACK:
        return []
    return [f"the motion leaves the travel at {describe_point(plan.position[beyond.argmax()])}"]
