"""The recorder node: writes the graph's topics to the bag in its parameter `bag`, and publishes the live view."""

import importlib
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from gantry_analysis.bags.messages import TOPICS, Topic, decode
from gantry_analysis.bags.view import LiveView
from gantry_analysis.bags.writer import BagWriter
from gantry_analysis.recording import READY
from gantry_core.errors import InputError
from gantry_ros.startup import run_node

_PATHS = ("contour", "traced_path")
_EVERY_TICK = ("joint_states", "joint_commands", "controller_state")
_QUEUE = 20_000  # messages a topic; a lock-step graph outruns the recorder while the disk or the cores are busy
_FLUSH = 0.4  # s
_LOOK = 0.05  # s between looks at whether the graph is heard
_PATIENCE = 2.0  # s to wait at the end for the marker that closes a run


class Recorder(Node):
    def __init__(self) -> None:
        super().__init__("gantry_recorder")
        described = ParameterDescriptor(read_only=True, dynamic_typing=True, description="Folder of a new bag")
        folder = self.declare_parameter("bag", "", described).value
        if not isinstance(folder, str):
            raise InputError(f"The parameter `bag` is {folder!r}, but should be a folder's name. Quote it.")
        self._bag = BagWriter(Path(folder).expanduser(), self.get_namespace()) if folder else None
        self._view = LiveView()
        self._sequence: dict[str, int] = {}
        self._sent_ns: dict[str, int] = {}
        self._open_run = self._closed_run = 0
        self._ending_ns = self._taken = self._taken_before = 0

        self._paths = {name: self.create_publisher(*_endpoint(name, depth=1)) for name in _PATHS}
        self.create_timer(_FLUSH, self._flush)
        self.create_timer(_FLUSH / 2, self._publish_paths)
        self._looking = self.create_timer(_LOOK, self._announce)
        heard = [name for name in TOPICS if name not in _PATHS] if self._bag else ["controller_state", "runs"]
        self._heard = {}
        for name in heard:
            kind, _, qos = _endpoint(name, _QUEUE)
            self._heard[name] = self.create_subscription(kind, name, self._receiver(name), qos, raw=True)

    def _receiver(self, topic: str) -> Callable[..., None]:
        def receive(data: bytes, info: Mapping[str, Any]) -> None:
            sequence, sent_ns = info["publication_sequence_number"] or 0, info["source_timestamp"]
            received_ns = info["received_timestamp"] or time.time_ns()
            if self._bag:
                self._bag.write(topic, data, received_ns, sent_ns, sequence)
                if topic in _EVERY_TICK and (gap := sequence - self._sequence.get(topic, sequence) - 1) > 0:
                    self._bag.dropped[topic] += gap
            self._sequence[topic] = sequence
            self._taken += not self._ending_ns or received_ns < self._ending_ns
            if topic in ("runs", "controller_state"):
                self._follow(topic, decode(topic, data))

        return receive

    def _follow(self, topic: str, message: Any) -> None:
        if topic == "runs":
            self._view.on_run(message)
            self._closed_run = message.id if message.finished else self._closed_run
        else:
            self._view.on_state(message)
            self._open_run = message.run if message.tick >= 0 else self._open_run

    def _announce(self) -> None:
        """Matching is mutual only once a message has come: the latched configuration, and a state."""
        if not self._bag:
            self._looking.cancel()
        elif {"configuration", "joint_states"} <= set(self._sequence) and all(
            self._heard[name].get_publisher_count() for name in _EVERY_TICK
        ):
            self._looking.cancel()
            print(f"{READY} {str(self._bag.folder)!a}", flush=True)

    def _flush(self) -> None:
        if self._bag:
            self._bag.flush()

    def _publish_paths(self, last: bool = False) -> None:
        # The growing path would fill the bag, so only each run's whole path is recorded.
        ended = last or self._open_run == self._closed_run
        watched = self._paths["traced_path"].get_subscription_count() > 0
        for topic, data in self._view.changes(traced=ended or watched).items():
            self._paths[topic].publish(data)
            if self._bag and (ended or topic == "contour"):
                self._bag.write(topic, data, time.time_ns())

    def wind_down(self) -> bool:
        """Return whether all that was sent before the signal has been written."""
        first = not self._ending_ns
        self._ending_ns = self._ending_ns or time.time_ns() + round(_LOOK * 1e9)
        quiet, self._taken_before = self._taken == self._taken_before, self._taken
        waiting = self._open_run not in (0, self._closed_run) and time.time_ns() < self._ending_ns + _PATIENCE * 1e9
        return not self._bag or (quiet and not first and not waiting)

    def destroy_node(self) -> None:
        if self._bag:
            self._publish_paths(last=True)
            self._bag.close()
            for topic, count in self._bag.dropped.items():
                self.get_logger().warning(f"Dropped {count} messages of {topic}.")
        super().destroy_node()


def _endpoint(name: str, depth: int) -> tuple[Any, str, QoSProfile]:
    topic: Topic = TOPICS[name]
    package, _, kind = topic.type.split("/")
    qos = QoSProfile(
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE if topic.reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if topic.latched else DurabilityPolicy.VOLATILE,
    )
    return getattr(importlib.import_module(f"{package}.msg"), kind), name, qos


def main() -> None:
    run_node(Recorder, "events")


if __name__ == "__main__":
    main()
