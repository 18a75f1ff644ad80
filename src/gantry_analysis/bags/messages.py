"""The topics of a bag, and their messages as plain objects and as bytes."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from gantry_core.arrays import Array
from gantry_core.config import shared_folder

FORMAT = 2
FRAME = "map"  # RViz's default fixed frame, so that paths show without a transform
JOINT_STATE = "sensor_msgs/msg/JointState"
PATH = "nav_msgs/msg/Path"


@dataclass(frozen=True)
class Topic:
    type: str
    latched: bool = False


TOPICS = {
    "joint_states": Topic(JOINT_STATE),
    "joint_commands": Topic(JOINT_STATE),
    "controller_state": Topic("gantry_testbed/msg/ControllerState"),
    "runs": Topic("gantry_testbed/msg/Run", latched=True),
    "tool_on": Topic("std_msgs/msg/Bool", latched=True),
    "configuration": Topic("std_msgs/msg/String", latched=True),
    "contour": Topic(PATH, latched=True),
    "traced_path": Topic(PATH, latched=True),
    "/diagnostics": Topic("diagnostic_msgs/msg/DiagnosticArray"),
}


@cache
def typestore() -> Typestore:
    """Return Jazzy's standard messages and the package's own."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for path in sorted(shared_folder("msg").glob("*.msg")):
        store.register(get_types_from_msg(path.read_text(), f"gantry_testbed/msg/{path.stem}"))
    return store


def make(kind: str, /, **fields: Any) -> Any:
    """Return a message of a type such as `std_msgs/Bool`."""
    return typestore().types[kind.replace("/", "/msg/")](**fields)


def encode(message: Any) -> bytes:
    return bytes(typestore().serialize_cdr(message, message.__msgtype__))


def decode(topic: str, data: bytes) -> Any:
    return typestore().deserialize_cdr(data, TOPICS[topic].type)


def stamp(nanoseconds: int) -> Any:
    return make("builtin_interfaces/Time", sec=nanoseconds // 10**9, nanosec=nanoseconds % 10**9)


def nanoseconds(time: Any) -> int:
    return int(time.sec * 10**9 + time.nanosec)


def header(stamp_ns: int, frame: str = "") -> Any:
    return make("std_msgs/Header", stamp=stamp(stamp_ns), frame_id=frame)


def pose(x: float, y: float, z: float = 0.0, stamp_ns: int = 0) -> Any:
    place = make(
        "geometry_msgs/Pose",
        position=make("geometry_msgs/Point", x=x, y=y, z=z),
        orientation=make("geometry_msgs/Quaternion", x=0.0, y=0.0, z=0.0, w=1.0),
    )
    return make("geometry_msgs/PoseStamped", header=header(stamp_ns, FRAME), pose=place)


def path_message(poses: list[Any], stamp_ns: int) -> Any:
    return make("nav_msgs/Path", header=header(stamp_ns, FRAME), poses=poses)


def contours_of(job: Any) -> list[Array]:
    """Return the polylines of a Job message."""
    return np.split(np.column_stack([job.x, job.y]), job.starts[1:])
