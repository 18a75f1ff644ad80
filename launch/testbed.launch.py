"""The controller, the planner and the tuner, for a machine whose driver runs elsewhere."""

import runpy
from pathlib import Path

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    shared = runpy.run_path(str(Path(__file__).with_name("description.py")))
    return shared["launch_description"](simulated=False)
