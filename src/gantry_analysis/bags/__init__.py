"""Write and read rosbag2 bags, without ROS."""

from gantry_analysis.bags.joints import AxisLog, read_axis_log
from gantry_analysis.bags.run_bag import RunBag

__all__ = ["AxisLog", "RunBag", "read_axis_log"]
