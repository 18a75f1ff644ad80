"""A rig without ROS: the plant and the controller of the nodes, stepped in lock step in one process."""

from collections.abc import Callable

from cascade_controller.driver_link import State
from cascade_controller.run import Request
from cascade_controller.servo import Servo
from cascade_controller.setup import Setup
from gantry_core.config import without_simulation
from gantry_core.errors import CancelledError
from gantry_core.faults import Fault
from gantry_core.job import Job
from gantry_core.plan import Plan
from gantry_core.rig import PLAIN, Manner
from gantry_core.schema import Config
from gantry_core.trace import Trace
from gantry_plant.plant import Plant

_PATIENCE = 30.0  # simulated seconds for the machine to come to rest


class InProcessRig:
    """Gives, tick for tick, what the nodes give in lock step."""

    def __init__(self, config: Config, plant: Plant | None = None) -> None:
        self.plant, self.servo = plant or Plant(config), Servo(without_simulation(config))
        self._period_ns = round(config.period * 1e9)
        self._stops: int | None = None
        self._step_until(lambda: self.servo.idle)

    def configuration(self) -> Config:
        return self.servo.config

    def begin(self) -> None:
        self._stops = self.servo.latch.stops

    def run(self, plan: Plan, job: Job, config: Config, label: str = "", manner: Manner = PLAIN) -> Trace:
        provisional = config if manner.provisional else None
        request = Request(plan, config.gains, True, 0, manner, config.limits.tolerance, provisional, self._stops)
        self.servo.start(self.servo.prepare()(request))
        while (trace := self.servo.outcome) is None or self.servo.reacting:
            self.step()
        if trace.cause in (Fault.CANCELLED, Fault.STOPPED):
            raise CancelledError(f"The run was {trace.fault}.")
        return trace

    def configure(self, config: Config) -> None:
        self.servo.configure(Setup(without_simulation(config)))

    def recover(self) -> None:
        self.reset(automatic=True)

    def reset(self, automatic: bool = False) -> None:
        self._step_until(self.servo.can_reset)
        self.servo.reset(automatic)
        self._step_until(lambda: self.servo.idle)

    def step(self) -> None:
        plant, servo = self.plant, self.servo
        command = servo.tick(State(plant.ticks * self._period_ns, plant.position, plant.velocity, plant.applied))
        plant.step(command and (*command, servo.tool))

    def _step_until(self, done: Callable[[], bool]) -> None:
        for _ in range(round(_PATIENCE * 1e9 / self._period_ns)):
            if done():
                return
            self.step()
