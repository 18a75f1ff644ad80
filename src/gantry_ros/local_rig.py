"""A rig without ROS: the plant and the controller of the nodes, stepped in lock step in one process."""

from collections.abc import Callable

from cascade_controller.driver_link import State
from cascade_controller.servo import Servo
from gantry_core.config import without_simulation
from gantry_core.errors import CancelledError
from gantry_core.job import Job
from gantry_core.plan import Plan
from gantry_core.schema import Config
from gantry_core.trace import Trace
from gantry_plant.plant import Plant

_PATIENCE = 30.0  # simulated seconds for the machine to come to rest


class InProcessRig:
    """Gives, tick for tick, what the nodes give in lock step."""

    def __init__(self, config: Config) -> None:
        self.plant, self.servo = Plant(config), Servo(without_simulation(config))
        self._period_ns = round(config.period * 1e9)
        self._step_until(lambda: self.servo.idle)

    def configuration(self) -> Config:
        return self.servo.config

    def run(self, plan: Plan, job: Job, config: Config, label: str = "") -> Trace:
        self.servo.start(self.servo.prepare()(plan, config.gains, True, 0))
        while (outcome := self.servo.outcome) is None:
            self.step()
        if outcome.halted:
            raise CancelledError(f"The run was {outcome.halted}.")
        return outcome.trace

    def reset(self) -> None:
        self._step_until(self.servo.can_reset)
        self.servo.reset()
        self._step_until(lambda: self.servo.idle)

    def step(self) -> None:
        plant = self.plant
        plant.step(self.servo.tick(State(plant.ticks * self._period_ns, plant.position, plant.velocity, plant.applied)))

    def _step_until(self, done: Callable[[], bool]) -> None:
        for _ in range(round(_PATIENCE * 1e9 / self._period_ns)):
            if done():
                return
            self.step()
