"""What the tuner and the commands need of a machine and of a planner, over ROS or in one process."""

from dataclasses import dataclass
from typing import Protocol

from gantry_core.job import Job
from gantry_core.metrics import Metrics
from gantry_core.plan import Plan
from gantry_core.schema import Config
from gantry_core.trace import Trace


@dataclass(frozen=True)
class Planned:
    plan: Plan
    predicted: Metrics
    solve_s: float


class Planning(Protocol):
    def __call__(self, job: Job, config: Config, feed: float = 0.0) -> Planned:
        """Plan a job, or with a `feed` in m/s make the constant-feed baseline. Raises PlanningError."""


class Rig(Protocol):
    def configuration(self) -> Config:
        """Return the controller's configuration, with `driver.velocity` as it found the driver."""

    def run(self, plan: Plan, job: Job, config: Config, label: str = "") -> Trace:
        """Travel to the plan's start, settle, run it with `config.gains`, hold, and return what was measured.

        A trip returns the trace so far with its `fault` set, and the fault stays latched. Raises RefusedError when
        nothing moved, RigError when a node is missing or a fault is latched, and CancelledError after a cancel or stop.
        """

    def reset(self) -> None:
        """Wait until the machine rests, and clear a latched fault. Raises RigError when it cannot."""
