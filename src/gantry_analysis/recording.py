"""Record a graph into a bag from a process of its own, for the length of a `with` block."""

import json
import os
import select
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gantry_analysis.bags.writer import check_new
from gantry_core.errors import GantryError, RigError

READY = "Recording to"
_STARTING = 60.0  # s
_ENDING = 15.0  # s


@contextmanager
def record(folder: Path, domain_id: int | None = None, namespace: str = "") -> Iterator[None]:
    """Enter once the recorder hears the driver and the controller, and leave once the bag is finished."""
    from gantry_ros.startup import LIFELINE

    check_new(folder := Path(folder))
    environment = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", **os.environ, LIFELINE: "1"}
    if domain_id is not None:
        environment["ROS_DOMAIN_ID"] = str(domain_id)
    arguments = [
        *("-p", f"bag:={json.dumps(str(folder.resolve()), ensure_ascii=False)}"),
        *("-r", f"__ns:=/{namespace.strip('/')}"),
        *("-r", f"__node:=gantry_recorder_{os.getpid()}"),  # the graph may have a recorder of its own
    ]
    # In a session of its own, Ctrl-C does not reach it, and the braking that follows is recorded too.
    process = subprocess.Popen(
        [sys.executable, "-m", "gantry_analysis.node", "--ros-args", *arguments],
        env=environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,
    )
    try:
        _wait_until_ready(process)
        yield
    finally:
        try:
            process.communicate(timeout=_ENDING)  # closes its standard input, which ends it
        except subprocess.TimeoutExpired:
            process.kill()
            process.communicate()
    if process.returncode:
        raise GantryError(f"The recorder failed (exit code {process.returncode}), so {folder} may end early.")


def _wait_until_ready(process: "subprocess.Popen[bytes]") -> None:
    assert process.stdout
    deadline, printed = time.monotonic() + _STARTING, b""
    while READY.encode() not in printed:
        if not select.select([process.stdout], [], [], max(deadline - time.monotonic(), 0))[0]:
            raise RigError(f"The recorder heard no driver and controller within {_STARTING:g} s. Are they running?")
        if not (more := os.read(process.stdout.fileno(), 4096)):
            raise RigError("The recorder ended as it started. Its own message is above.")
        printed += more
