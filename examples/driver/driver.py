#!/usr/bin/env python3
"""A driver to start from. It needs rclpy and sensor_msgs alone, and follows docs/driver.md.

    python examples/driver/driver.py --ros-args -p joints:='["x", "y"]'

`Drive` stands in for the hardware. Replace it, and keep `Driver`.
"""

import math
import os
from contextlib import suppress

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.experimental import EventsExecutor
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.task import Future
from rclpy.time import Time
from sensor_msgs.msg import JointState

OLDEST = 3  # periods by which a command may be late and still be applied
PATIENCE = 8  # periods without a command before the drives brake
FORCE_LIMIT = 1500.0  # N


class Drive:
    """One imagined axis: a motor of 25 kg pushes a load of 15 kg through a spring."""

    def __init__(self) -> None:
        self.position = self.velocity = self.force = 0.0
        self._motor = self._motor_velocity = 0.0

    def apply(self, force: float) -> None:
        self.force = max(-FORCE_LIMIT, min(FORCE_LIMIT, force))

    def brake(self) -> None:
        """On hardware, this is the drive's quick stop."""
        self.apply(-4000 * self._motor_velocity)

    def wait(self, seconds: float) -> None:
        """Hardware moves by itself, and needs no such method."""
        step = seconds / 50
        for _ in range(50):
            self._drift(step / 2)
            spring = 1.8e6 * (self._motor - self.position) + 1500 * (self._motor_velocity - self.velocity)
            self._motor_velocity += step * (self.force - spring - 60 * self._motor_velocity) / 25
            self.velocity += step * (spring - 40 * self.velocity) / 15
            self._drift(step / 2)

    def _drift(self, seconds: float) -> None:
        self._motor += seconds * self._motor_velocity
        self.position += seconds * self.velocity


class Driver(Node):
    def __init__(self) -> None:
        super().__init__("example_driver")
        self._drives = {name: Drive() for name in self.declare_parameter("joints", ["x", "y"]).value}
        self._period = self.declare_parameter("period", 0.0025).value
        # For trying things on a host that cannot keep time. Hardware does not wait.
        self._lock_step = self.declare_parameter("lock_step", False).value
        self._stamp = self._answered = self._unanswered = 0
        self._forces: dict[str, float] | None = None
        self._states = self.create_publisher(JointState, "joint_states", qos_profile_sensor_data)
        self.create_subscription(JointState, "joint_commands", self._on_command, qos_profile_sensor_data)
        if self._lock_step:
            self.create_timer(0.05, self._publish)
        else:
            self.create_timer(self._period, self._tick)

    def brake(self) -> None:
        for drive in self._drives.values():
            drive.brake()

    def _on_command(self, command: JointState) -> None:
        stamp = Time.from_msg(command.header.stamp).nanoseconds
        forces = dict(zip(command.name, command.effort, strict=False))
        fresh = 0 <= self._stamp - stamp < (OLDEST + 0.5) * self._period * 1e9 and stamp >= self._answered
        if fresh and all(math.isfinite(forces.get(name, math.nan)) for name in self._drives):
            self._answered, self._forces = stamp + 1, forces
            if self._lock_step:
                self._tick()

    def _tick(self) -> None:
        forces, self._forces = self._forces, None
        self._unanswered = 0 if forces else self._unanswered + 1
        for name, drive in self._drives.items():
            drive.wait(self._period)
            if forces:
                drive.apply(forces[name])
            elif self._unanswered > PATIENCE:
                drive.brake()  # and switch the tool off
            elif self._unanswered > 1:
                drive.apply(0.0)
        self._stamp = self._stamp + round(self._period * 1e9) if self._lock_step else self.get_clock().now().nanoseconds
        self._publish()

    def _publish(self) -> None:
        state = JointState(name=list(self._drives))
        state.header.stamp = Time(nanoseconds=self._stamp).to_msg()
        state.position = [drive.position for drive in self._drives.values()]
        state.velocity = [drive.velocity for drive in self._drives.values()]
        state.effort = [drive.force for drive in self._drives.values()]
        self._states.publish(state)


def main() -> None:
    os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    rclpy.init()
    driver, executor = Driver(), EventsExecutor()
    executor.add_node(driver)
    with suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(60))
    try:
        while rclpy.ok():  # in rclpy 7.1.6, `spin` without a timeout hangs this executor
            executor.spin_until_future_complete(Future(), timeout_sec=0.1)
    except (KeyboardInterrupt, ExternalShutdownException):
        pass
    except RuntimeError:
        if rclpy.ok():  # otherwise a signal shut ROS down in the middle of a tick
            raise
    finally:
        driver.brake()


if __name__ == "__main__":
    main()
