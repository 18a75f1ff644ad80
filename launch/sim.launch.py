"""The simulated plant, the controller, the planner and the tuner."""

from gantry_ros.graph import SIM
from gantry_ros.launching import launch_description


def generate_launch_description():
    return launch_description(SIM)
