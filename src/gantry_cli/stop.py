"""`gantry stop`: call the controller's service of that name, where the `ros2` command is not installed."""

import click

from gantry_cli.output import note
from gantry_ros.client import RosRig, connect


@click.command("stop")
@click.option("--namespace", default="", help="The namespace of the graph.")
def command(namespace: str) -> None:
    """Brake a running rig, and refuse runs until `reset`. This is no emergency stop."""
    with connect(namespace=namespace) as node:
        RosRig(node).stop()
    note("Stopped. `gantry reset` allows runs again.")
