"""Every parameter, declared once. Validation and docs/configuration.md both come from here."""

from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("should be [lowest, highest]")
    return pair


Number = Annotated[float, BeforeValidator(_not_a_switch)]
Count = Annotated[int, BeforeValidator(_not_a_switch)]
Interval = Annotated[tuple[Number, Number], AfterValidator(_ascending)]
T = TypeVar("T")


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class PerAxis(Section, Generic[T]):
    x: T
    y: T

    @property
    def both(self) -> tuple[T, T]:
        return self.x, self.y


class Limits(Section):
    velocity: Number = Field(gt=0, description="Of the load, per axis, m/s")
    acceleration: Number = Field(gt=0, description="Of the load, per axis, m/s²")
    jerk: Number = Field(gt=0, description="Of the load, per axis, m/s³")
    force: Number = Field(gt=0, description="Commands are clipped to this, N")
    tolerance: Number = Field(ge=1e-7, le=0.01, description="Largest contour error, m")
    travel: PerAxis[Interval] = Field(description="Lowest and highest position, m")

    def of(self, name: str) -> tuple[float, float]:
        """Return the limit on `velocity`, `acceleration`, `jerk` or `force` for x and for y."""
        limit = getattr(self, name)
        return limit.both if isinstance(limit, PerAxis) else (limit, limit)


class AxisModel(Section):
    m1: Number = Field(gt=0, description="Mass on the motor side, kg")
    m2: Number = Field(gt=0, description="Mass of the load, kg")
    k: Number = Field(gt=0, description="Stiffness between them, N/m")
    c: Number = Field(ge=0, description="Damping between them, N s/m")
    b1: Number = Field(ge=0, description="Viscous friction on the motor side, N s/m")
    b2: Number = Field(ge=0, description="Viscous friction on the load, N s/m")
    coulomb: Number = Field(default=0.0, ge=0, description="Dry friction on the motor side, N")


class AxisGains(Section):
    kp: Number = Field(gt=0, description="Position gain, 1/s")
    kv: Number = Field(gt=0, description="Velocity gain, N s/m")
    ki: Number = Field(ge=0, description="Integral gain, 1/s; 0 gives the paper's law")


Gains = PerAxis[AxisGains]


class Planner(Section):
    contour_weight: Number = Field(default=1.0, gt=0, description="On squared contour error")
    lag_weight: Number = Field(default=1.0, gt=0, description="On squared lag error")
    acceleration_weight_x: Number = Field(default=1.0, gt=0, description="On squared acceleration in x")
    acceleration_weight_y: Number = Field(default=1.0, gt=0, description="On squared acceleration in y")
    jerk_weight_x: Number = Field(default=1.0, gt=0, description="On squared jerk in x")
    jerk_weight_y: Number = Field(default=1.0, gt=0, description="On squared jerk in y")
    progress_weight: Number = Field(default=1.0, gt=0, description="Reward for speed along the contour")
    terminal_weight: Number = Field(default=10.0, gt=0, description="Factor on both errors at the horizon's end")
    horizon: Count = Field(default=25, ge=5, le=100, description="Ticks planned ahead")
    tolerance_margin: Number = Field(default=0.1, ge=0, le=0.95, description="Share of the tolerance left unused")
    velocity_margin: Number = Field(default=0.0, ge=0, le=0.95, description="Share of the velocity limit left unused")
    acceleration_margin: Number = Field(default=0.001, ge=0, le=0.95, description="The same for acceleration")
    jerk_margin: Number = Field(default=0.001, ge=0, le=0.95, description="The same for jerk")
    force_margin: Number = Field(default=0.05, ge=0, le=0.95, description="The same for force, left to the feedback")
    dwell: Number = Field(default=0.02, ge=0, le=10, description="Pause before and after a travel move, s")
    solver: Literal["daqp", "piqp", "osqp"] = Field(default="daqp", description="QP solver")


class Driver(Section):
    joints: tuple[str, str] = Field(default=("x", "y"), description="Names of the x and y joints in the messages")
    velocity: Literal["measured", "estimated"] = Field(
        default="measured", description="`estimated` differences the positions; chosen by itself if states have none"
    )
    lock_step: bool = Field(default=False, description="The driver waits for each command; set by the sim launch")


class Safety(Section):
    following_error: Number = Field(default=1e-3, gt=0, description="Trip this far from the predicted motion, m")
    stability_margin: Number = Field(
        default=0.15, gt=0, lt=1, description="Least distance of the model's Nyquist curve from -1"
    )
    overspeed: Number = Field(default=1.25, gt=1, description="Trip at this multiple of the velocity limit")
    oscillation: Number = Field(
        default=0.02, gt=0, description="Trip on swings of velocity error this large; a quarter of it at rest, m/s"
    )
    saturation: Number = Field(default=0.05, gt=0, description="Trip when the force stays clipped this long, s")
    stale: Number = Field(default=0.025, gt=0, le=1, description="Trip when states pause this long in motion, s")
    settle: Number = Field(default=1.0, ge=0, le=60, description="Held at the start point before a run, s")
    hold: Number = Field(default=0.25, ge=0.05, le=60, description="Held and traced after a plan's last tick, s")


class Tuner(Section):
    bounds: dict[str, Interval] = Field(default={}, description="Search range by parameter, as `kp: [20, 120]`")
    fixed: tuple[str, ...] = Field(default=(), description="Parameters that keep their configured value")
    per_axis_gains: bool = Field(default=False, description="Tune the gains of x and y separately")
    confirmations: Count = Field(default=2, ge=1, le=20, description="Repeat runs that a winner must pass")
    repeats: Count = Field(default=2, ge=0, le=20, description="Most repeats of a trial spoilt by missed ticks")
    baseline_feed: Number = Field(default=0.0, ge=0, description="Above 0, first run with no planner at this feed, m/s")


class SimulatedAxis(Section):
    m1: Number | None = Field(default=None, gt=0, description="True value; the model's if left out")
    m2: Number | None = Field(default=None, gt=0, description="The same")
    k: Number | None = Field(default=None, gt=0, description="The same")
    c: Number | None = Field(default=None, ge=0, description="The same")
    b1: Number | None = Field(default=None, ge=0, description="The same")
    b2: Number | None = Field(default=None, ge=0, description="The same")
    coulomb: Number | None = Field(default=None, ge=0, description="The same")
    cogging: Number = Field(default=0.0, ge=0, description="Amplitude of the cogging force, N")
    cogging_pitch: Number = Field(default=1.0, gt=0, description="Its spatial period, m")


class Simulation(Section):
    position_noise: Number = Field(default=0.0, ge=0, description="Standard deviation, m")
    velocity_noise: Number = Field(default=0.0, ge=0, description="Standard deviation, m/s")
    seed: Count = Field(default=0, ge=0, description="Of the noise")
    x: SimulatedAxis = SimulatedAxis()
    y: SimulatedAxis = SimulatedAxis()


class Config(Section):
    format: Literal[1] = Field(default=1, description="Version of the parameter file format")
    period: Number = Field(ge=1e-4, le=0.1, description="One tick, s")
    limits: Limits
    model: PerAxis[AxisModel]
    gains: Gains
    planner: Planner = Planner()
    driver: Driver = Driver()
    safety: Safety = Safety()
    tuner: Tuner = Tuner()
    simulation: Simulation = Simulation()
