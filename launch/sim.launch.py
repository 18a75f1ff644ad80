"""The simulated plant, the controller, the planner and the tuner."""

from launch import LaunchDescription

from gantry_ros.graph import SIM
from gantry_ros.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description(SIM)
