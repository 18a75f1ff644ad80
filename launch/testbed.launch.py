"""The controller, the planner and the tuner, for a machine whose driver runs elsewhere."""

from gantry_ros.graph import TESTBED
from gantry_ros.launching import launch_description


def generate_launch_description():
    return launch_description(TESTBED)
