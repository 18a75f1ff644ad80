"""The one description of the graph, for the launch files, `gantry up` and private graphs, and how to run it."""

import json
import os
import random
import re
import select
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from gantry_core.axis_schema import ModalModel
from gantry_core.config import as_tree, flatten, load_config
from gantry_core.errors import InputError, RigError
from gantry_core.schema import Config
from gantry_ros.bridge_settings import BRIDGE, read_bridge

PLANT, CONTROLLER, PLANNER, TUNER = "gantry_plant", "cascade_controller", "mpcc_planner", "bo_tuner"
RECORDER = "gantry_recorder"
SIM = (PLANT, CONTROLLER, PLANNER, TUNER)
TESTBED = (CONTROLLER, PLANNER, TUNER)
RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"
LIFELINE = "GANTRY_EXIT_WITH_STDIN"  # set by a parent that holds the other end, so that its death ends the node
PRIVATE = {RANGE: "LOCALHOST", "ROS_STATIC_PEERS": ""}  # for every process of a private graph, its clients too
_MODULES = {RECORDER: "gantry_analysis.node", BRIDGE: "gantry_ros.bridge"}  # the others are their package's `node`
_ENDING = 10.0  # s for a node to end before it is killed


@dataclass(frozen=True)
class NodeSpec:
    name: str  # also its ROS executable
    module: str
    ros_arguments: tuple[str, ...]


def describe(
    config: Config,
    nodes: Iterable[str] = SIM,
    namespace: str = "",
    realtime: bool = False,
    record: str | Path | None = None,
    view: bool = False,
    ros2_control: str | Path | None = None,
) -> list[NodeSpec]:
    """Return the nodes to start. The recorder joins them to `record` a bag or to publish the live `view`.

    The bridge joins them when given a `ros2_control` configuration.
    """
    nodes = list(dict.fromkeys(nodes))
    if unknown := [name for name in nodes if name not in SIM]:
        raise InputError(f"`{unknown[0]}` is no node of the suite. Choose from {', '.join(SIM)}.")
    reference = flatten(as_tree(load_config()))
    changes = {key: value for key, value in flatten(as_tree(config)).items() if value != reference.get(key)}
    if any(isinstance(model, ModalModel) for model in config.model.both):  # such a rig inherits no model or gains
        changes |= flatten(as_tree(config, "model", "gains"))
    if PLANT in nodes:
        changes["driver.lock_step"] = not realtime
    known = {key: value for key, value in changes.items() if not key.startswith("simulation.")}
    parameters = {name: changes if name == PLANT else known for name in nodes}
    if ros2_control:
        if PLANT in nodes:
            raise InputError(f"{PLANT} and the bridge to ros2_control would both be the driver. Leave out one.")
        read_bridge(path := Path(ros2_control).expanduser(), config)
        parameters[BRIDGE] = known | {"ros2_control": str(path.resolve())}
    if record:
        folder = Path(record).expanduser().resolve()
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{record} exists already. Record into a new folder.")
        parameters[RECORDER] = {"bag": str(folder)}
    elif view:
        parameters[RECORDER] = {}
    placed = ("-r", f"__ns:={absolute_namespace(namespace)}") if namespace else ()
    return [
        NodeSpec(name, _MODULES.get(name, f"{name}.node"), (*placed, *_assignments(values)))
        for name, values in parameters.items()
    ]


def _assignments(values: Mapping[str, Any]) -> list[str]:
    # JSON quotes every string, so ROS cannot read the joint `y` as true.
    return [part for key, value in values.items() for part in ("-p", f"{key}:={json.dumps(value, ensure_ascii=False)}")]


def absolute_namespace(namespace: str) -> str:
    name = namespace.strip("/")
    if name and not all(re.fullmatch(r"[A-Za-z_]\w{0,99}", part, re.ASCII) for part in name.split("/")):
        raise InputError(f"`{namespace}` is no ROS namespace. Use letters, digits and _, and start with a letter.")
    return f"/{name}"


def environment(network: bool = False) -> dict[str, str]:
    """Return what every node's environment sets. A sourced ROS opens the network by itself, so this overrides."""
    return {RANGE: "SUBNET" if network else "LOCALHOST", "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


class Graph:
    """Runs nodes for the length of a `with` block. They also end when this process is killed."""

    def __init__(self, specs: Iterable[NodeSpec], variables: Mapping[str, str], quiet: bool = False) -> None:
        self._specs, self._quiet = list(specs), quiet
        self._variables = {**os.environ, **variables, LIFELINE: "1"}
        self.processes: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        logging = ("--log-level", "error", "--disable-external-lib-logs") if self._quiet else ()
        with ExitStack() as on_failure:
            on_failure.callback(self.__exit__)
            for spec in self._specs:
                # In a session of its own a node misses Ctrl-C, and so outlives the brake that this process asks for.
                self.processes[spec.name] = subprocess.Popen(
                    [sys.executable, "-P", "-m", spec.module, "--ros-args", *spec.ros_arguments, *logging],
                    env=self._variables,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE if self._quiet else None,
                    start_new_session=True,
                )
            if self._quiet and any(part.startswith("bag:=") for spec in self._specs for part in spec.ros_arguments):
                self._wait_for_recorder()
            on_failure.pop_all()
        return self

    def _wait_for_recorder(self) -> None:
        output, deadline = self.processes[RECORDER].stdout, time.monotonic() + 90
        assert output
        while not select.select([output], [], [], 0.1)[0]:  # it prints once it hears them
            self.check()
            if time.monotonic() > deadline:
                raise RigError(f"{RECORDER} hears no driver and controller.")

    def check(self) -> None:
        """Raise RigError if a node has ended."""
        for name, process in self.processes.items():
            if (code := process.poll()) is not None:
                how = f"was killed by {signal.Signals(-code).name}" if code < 0 else f"ended with exit code {code}"
                raise RigError(f"{name} {how}.")

    def __exit__(self, *_: object) -> None:
        # The controller brakes while the plant still moves, and the recorder hears it all.
        try:
            for names in ((TUNER, PLANNER, CONTROLLER), (PLANT, BRIDGE, RECORDER)):
                ending = [self.processes[name] for name in names if name in self.processes]
                for process in ending:
                    process.terminate()
                for process in ending:
                    with suppress(subprocess.TimeoutExpired):
                        process.wait(_ENDING)
        finally:
            for process in self.processes.values():
                with process:  # closes its pipes and reaps it
                    process.kill()


class PrivateGraph(Graph):
    """A graph on this host alone, in a ROS domain that nothing else uses: `domain_id`."""

    def __init__(
        self,
        config: Config,
        realtime: bool = False,
        namespace: str = "",
        nodes: Iterable[str] = SIM,
        record: str | Path | None = None,
    ) -> None:
        specs = describe(config, nodes, namespace, realtime, record)
        self.domain_id, self._claim = claim_domain()
        variables = {**environment(), **PRIVATE, "ROS_DOMAIN_ID": str(self.domain_id)}
        super().__init__(specs, variables, quiet=True)

    def __exit__(self, *_: object) -> None:
        with self._claim:
            super().__exit__()


def claim_domain() -> tuple[int, socket.socket]:
    """Return a ROS domain without nodes on this host, and the socket whose name reserves it until it is closed."""
    # Higher domains have their ports among those that Linux hands out.
    for domain in random.SystemRandom().sample(range(1, 102), 101):
        if str(domain) == os.environ.get("ROS_DOMAIN_ID"):
            continue
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0gantry_testbed/domain/{domain}")
            for participant in range(16):
                with socket.socket(type=socket.SOCK_DGRAM) as probe:
                    probe.bind(("127.0.0.1", 7410 + 250 * domain + 2 * participant))  # the port that DDS would take
            return domain, claim
        except OSError:
            claim.close()
    raise RigError("Every ROS domain from 1 to 101 is in use on this host. End some graphs.")
