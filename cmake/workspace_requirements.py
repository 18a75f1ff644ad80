"""Print what pip must add to an installed ROS, for `make workspace`."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
print(*(each for each in project["dependencies"] if not each.startswith("ros-")), sep="\n")
print("numpy<2")  # Jazzy's messages, and the system's Matplotlib and SciPy, are compiled against NumPy 1
