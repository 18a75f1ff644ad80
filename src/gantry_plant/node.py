"""The plant node: a simulated gantry behind the driver contract, in lock step or on the wall clock."""

import gc
import time

from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState

from gantry_plant.plant import PATIENCE, Plant
from gantry_ros.convert import stamp_from_msg, stamp_to_msg
from gantry_ros.graph import PLANT
from gantry_ros.qos import RECORDED, TICK_READER
from gantry_ros.realtime import quiet_collector, take_priority
from gantry_ros.startup import ConfiguredNode, run_node

_REPEAT = 0.05  # s between repeats of a state that has had no answer
_ABANDONED = 60  # repeats before a moving plant in lock step gives up on its controller
_LONGEST_CATCH_UP = 2000  # ticks; the brake has long brought it to rest by then
_PRIORITY = 60  # above the controller's: a drive does not wait


class PlantNode(ConfiguredNode):
    def __init__(self) -> None:
        super().__init__(PLANT, {"driver.lock_step": True})
        self._plant, self._joints = Plant(self.config), list(self.config.driver.joints)
        self._period = round(self.config.period * 1e9)
        self._state = JointState(name=self._joints)
        self._states = self.create_publisher(JointState, "joint_states", RECORDED)
        quiet_collector()
        if self.config.driver.lock_step:
            self._stamp = self._repeats = 0
            self._sim_time = self.create_publisher(Clock, "clock", 10)
            self.create_timer(_REPEAT, self._repeat)
            self.create_subscription(JointState, "joint_commands", self._step_on_command, TICK_READER)
        else:
            if not take_priority(_PRIORITY):
                self.get_logger().warning("No real-time priority is permitted, so expect missed ticks.")
            self._newest: tuple[int, list[float] | None] = 0, None
            self._stamp, self._due = time.time_ns(), time.monotonic_ns()
            self.create_timer(self.config.period, self._step_on_time)
            self.create_subscription(JointState, "joint_commands", self._keep_command, TICK_READER)
        self.create_timer(5.0, gc.collect)

    def _step_on_command(self, command: JointState) -> None:
        if stamp_from_msg(command.header.stamp) == self._stamp:
            self._repeats = -1
            self._advance(self._forces(command))
            self._publish()

    def _repeat(self) -> None:
        self._repeats += 1
        if self._repeats > _ABANDONED and not self._plant.at_rest:
            for _ in range(round(_REPEAT / self.config.period) + 1):
                self._advance(None)
                self._publish()
        elif self._repeats > 0:
            self._publish()

    def _keep_command(self, command: JointState) -> None:
        if self._newest[0] < (stamp := stamp_from_msg(command.header.stamp)) <= self._stamp:
            self._newest = stamp, self._forces(command)

    def _step_on_time(self) -> None:
        # The machine moves on while this process is late, so the states of those ticks are lost.
        ticks = (time.monotonic_ns() - self._due) // self._period
        if ticks <= 0:
            return
        (stamp, forces), self._newest = self._newest, (self._newest[0], None)
        self._advance(forces if self._stamp - stamp < PATIENCE * self._period else None)
        for _ in range(min(ticks - 1, _LONGEST_CATCH_UP)):
            self._advance(None)
        self._stamp += max(ticks - 1 - _LONGEST_CATCH_UP, 0) * self._period
        self._due += ticks * self._period
        self._publish()

    def _forces(self, command: JointState) -> list[float] | None:
        efforts = dict(zip(command.name, command.effort, strict=False))
        return [efforts[name] for name in self._joints] if efforts.keys() >= set(self._joints) else None

    def _advance(self, forces: list[float] | None) -> None:
        self._plant.step(forces)
        self._stamp += self._period

    def _publish(self) -> None:
        state, plant = self._state, self._plant
        state.header.stamp = stamp_to_msg(self._stamp)
        state.position, state.velocity, state.effort = plant.position, plant.velocity, plant.applied
        self._states.publish(state)
        if self.config.driver.lock_step and self._sim_time.get_subscription_count():
            self._sim_time.publish(Clock(clock=state.header.stamp))


def main() -> None:
    run_node(PlantNode, "events")


if __name__ == "__main__":
    main()
