"""`gantry stop`: call the controller's service of that name, where the `ros2` command is not installed."""

import click
from std_srvs.srv import Trigger

from gantry_ros.connection import connect
from gantry_ros.graph import CONTROLLER
from gantry_ros.peer import Peer


@click.command("stop")
@click.option("--namespace", default="", help="The namespace of the graph.")
def command(namespace: str) -> None:
    """Brake a running rig, and refuse runs until `reset`. This is no emergency stop."""
    with connect(namespace=namespace) as node:
        controller = Peer(node, CONTROLLER)
        controller.call(controller.service(Trigger, "stop"), Trigger.Request(), timeout=60)
    click.echo("Stopped. `gantry reset` allows runs again.", err=True)
