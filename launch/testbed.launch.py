"""The controller, the planner and the tuner, for a machine whose driver runs elsewhere."""

from launch import LaunchDescription

from gantry_ros.graph import TESTBED
from gantry_ros.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description(TESTBED)
