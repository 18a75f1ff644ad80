"""What the two launch files share. Only they import this, since `launch` has no wheel."""

from collections.abc import Sequence

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from gantry_core.config import load_config
from gantry_ros.graph import PLANT, describe, environment

_SWITCH = ["true", "false", "True", "False"]


def launch_description(nodes: Sequence[str]) -> LaunchDescription:
    arguments = [
        ("config", "", None, "Parameter files, separated by commas, or `worn`. Later files win"),
        ("namespace", "", None, "Namespace of the graph"),
        ("nodes", ",".join(nodes), None, "The nodes to start on this host, separated by commas"),
        ("record", "", None, "Folder of a new bag to record"),
        ("view", "true", _SWITCH, "Publish the contour and the traced path for RViz"),
        ("network", "false", _SWITCH, "Open the graph to the subnet. Anyone who reaches it can move the machine"),
    ]
    if PLANT in nodes:
        arguments.append(("realtime", "false", _SWITCH, "Simulate on the wall clock, not in lock step"))

    def start(context: LaunchContext) -> list[Node]:
        given = {name: LaunchConfiguration(name).perform(context) for name, *_ in arguments}
        on = {name for name, value in given.items() if value.lower() == "true"}
        config, chosen = load_config(_listed(given["config"])), _listed(given["nodes"])
        return [
            Node(
                package="gantry_testbed",
                executable=spec.name,
                ros_arguments=list(spec.ros_arguments),
                additional_env=environment("network" in on),
                output="screen",
                sigterm_timeout="10",
            )
            for spec in describe(config, chosen, given["namespace"], "realtime" in on, given["record"], "view" in on)
        ]

    declared = [
        DeclareLaunchArgument(name, default_value=default, choices=choices, description=text)
        for name, default, choices, text in arguments
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])


def _listed(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]
