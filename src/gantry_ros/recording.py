"""Record a graph into a bag from a process of its own, for the length of a `with` block."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from gantry_core.config import load_config
from gantry_core.errors import GantryError
from gantry_ros.graph import RANGE, RECORDER, Graph, describe, environment


@contextmanager
def record(folder: Path, domain_id: int | None = None, namespace: str = "") -> Iterator[None]:
    """Enter once the recorder hears the driver and the controller, and leave once the bag is finished.

    The recorder misses Ctrl-C, so the braking that follows is recorded too. It ends when this process is killed.
    """
    (spec,) = describe(load_config(), (), namespace, record=folder)
    renaming = "-r", f"__node:={RECORDER}_{os.getpid()}"  # the graph may have a recorder of its own
    variables = environment() | ({RANGE: os.environ[RANGE]} if RANGE in os.environ else {})
    if domain_id is not None:
        variables["ROS_DOMAIN_ID"] = str(domain_id)
    with Graph([replace(spec, ros_arguments=(*spec.ros_arguments, *renaming))], variables, quiet=True) as graph:
        yield
    if code := graph.processes[RECORDER].returncode:
        raise GantryError(f"The recorder failed with exit code {code}, so {folder} may end early.")
