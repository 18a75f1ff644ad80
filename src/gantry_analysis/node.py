"""The recorder node: writes the graph's topics to the bag in its parameter `bag`, and publishes the live view."""

import heapq
import importlib
import math
import time
from collections import Counter, deque
from collections.abc import Iterator, Mapping
from itertools import takewhile
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from gantry_analysis.bags.messages import TOPICS, decode, nanoseconds
from gantry_analysis.bags.view import LiveView
from gantry_analysis.bags.writer import BagWriter
from gantry_core.errors import InputError
from gantry_ros.graph import RECORDER
from gantry_ros.startup import run_node

_PATHS = ("contour", "traced_path")
_EVERY_TICK = ("joint_states", "joint_commands", "controller_state")
_QUEUE = 20_000  # messages a topic; a lock-step graph outruns the recorder while the disk or the cores are busy
_POLL = 0.025  # s
_FLUSH = 0.4  # s
_LOOK = 0.05  # s between looks at whether the graph is heard
_PATIENCE = 4.3  # s to wait at the end for the rest of a run; DDS resends what was lost within 3 s


class _Polled(ReentrantCallbackGroup):
    """Hides a subscription from the executor. Waking for each message costs several times what writing it does."""

    def can_execute(self, entity: object) -> bool:
        return False


class Recorder(Node):
    def __init__(self) -> None:
        super().__init__(RECORDER)
        described = ParameterDescriptor(read_only=True, dynamic_typing=True, description="Folder of a new bag")
        folder = self.declare_parameter("bag", "", described).value
        if not isinstance(folder, str):
            raise InputError(f"The parameter `bag` is {folder!r}, but should be a folder's name. Quote it.")
        self._bag = BagWriter(Path(folder).expanduser(), self.get_namespace()) if folder else None
        self._view = LiveView()
        self._sequence: dict[str, int] = {}
        self._latest: dict[str, bytes] = {}
        self._served: deque[int] = deque(maxlen=_QUEUE)  # stamps of the states that the controller answered
        self._newest_run: dict[str, int] = {}  # by topic
        self._lengths: dict[int, int] = {}  # ticks by run, as its closing marker gives them
        self._reached: Counter[int] = Counter()  # ticks by run, as its states have come
        self._began_ns = self._received_ns = time.time_ns()
        self._ending = 0.0

        self._paths = {name: self.create_publisher(*_endpoint(name, depth=1)) for name in _PATHS}
        self.create_timer(_POLL, self._take)
        self.create_timer(_FLUSH, self._flush)
        self.create_timer(_FLUSH / 2, self._publish_paths)
        self._looking = self.create_timer(_LOOK, self._announce)
        heard = [name for name in TOPICS if name not in _PATHS] if self._bag else ["controller_state", "runs"]
        # Discovery keeps this order, so a controller that has sent its configuration knows who hears its states.
        self._heard = {name: self._subscribe(name) for name in heard}

    def _subscribe(self, name: str) -> Subscription:
        kind, _, qos = _endpoint(name, _QUEUE)
        return self.create_subscription(kind, name, lambda _: None, qos, callback_group=_Polled(), raw=True)

    def _take(self) -> None:
        """Write every message that has come so far, in the order of arrival."""
        now_ns = time.time_ns()
        for message in heapq.merge(*(self._waiting(topic, now_ns) for topic in self._heard)):
            self._receive(*message)

    def _waiting(self, topic: str, until_ns: int) -> Iterator[tuple[int, str, bytes, Mapping[str, Any]]]:
        subscription, received_ns = self._heard[topic], 0
        with subscription.handle:
            while received_ns < until_ns and (taken := subscription.handle.take_message(subscription.msg_type, True)):
                received_ns = taken[1]["received_timestamp"] or time.time_ns()
                yield received_ns, topic, taken[0], taken[1]

    def _receive(self, received_ns: int, topic: str, data: bytes, info: Mapping[str, Any]) -> None:
        sequence = info["publication_sequence_number"] or 0
        if self._bag:
            self._bag.write(topic, data, received_ns, info["source_timestamp"], sequence)
            if topic in _EVERY_TICK and (gap := sequence - self._sequence.get(topic, sequence) - 1) > 0:
                self._bag.dropped[topic] += gap
        self._sequence[topic], self._latest[topic], self._received_ns = sequence, data, received_ns
        if topic == "runs":
            self._view.on_run(marker := decode(topic, data))
            if marker.finished:
                self._lengths[marker.id] = marker.ticks
            if info["source_timestamp"] > self._began_ns:  # earlier ones are latched from before this node's time
                self._newest_run[topic] = marker.id
        elif topic == "controller_state":
            self._view.on_state(state := decode(topic, data))
            if not state.missed:
                self._served.append(nanoseconds(state.stamp))
            if state.run:
                self._newest_run[topic] = state.run
                self._reached[state.run] = max(self._reached[state.run], state.tick + 1)

    @property
    def _between_runs(self) -> bool:
        """Say whether the newest run has its closing marker and its last tick. Either topic may be the late one."""
        return all(self._reached[run] >= self._lengths.get(run, math.inf) for run in self._newest_run.values())

    def _announce(self) -> None:
        """Only a message proves that its publisher knows of this node: the latched configuration, and a state."""
        if not self._bag:
            self._looking.cancel()
        elif {"configuration", "joint_states"} <= set(self._sequence) and all(
            self._heard[name].get_publisher_count() for name in _EVERY_TICK
        ):
            self._looking.cancel()
            print(f"Recording to {str(self._bag.folder)!a}", flush=True)  # whoever started the node waits for this

    def _flush(self) -> None:
        if self._bag:
            self._bag.flush()

    def _publish_paths(self, last: bool = False) -> None:
        # The growing path would fill the bag, so only each run's whole path is recorded.
        ended = last or self._between_runs
        watched = self._paths["traced_path"].get_subscription_count() > 0
        for topic, data in self._view.changes(traced=ended or watched).items():
            self._paths[topic].publish(data)
            if self._bag and (ended or topic == "contour"):
                self._bag.write(topic, data, self._received_ns)

    def wind_down(self) -> bool:
        """Return whether all that was sent before the signal has been written."""
        self._ending = self._ending or time.monotonic()
        waited = time.monotonic() - self._ending
        self._take()
        return not self._bag or waited > (_LOOK if self._between_runs else _PATIENCE)

    def destroy_node(self) -> None:
        if self._bag:
            self._publish_paths(last=True)
            # No later sequence number shows what was lost at the very end, but the controller's states do.
            for topic in ("joint_states", "joint_commands"):
                newest = nanoseconds(decode(topic, self._latest[topic]).header.stamp) if topic in self._latest else -1
                self._bag.dropped += Counter({topic: sum(1 for _ in takewhile(newest.__lt__, reversed(self._served)))})
            self._bag.close()
            for topic, count in self._bag.dropped.items():
                self.get_logger().warning(f"Dropped {count} messages of {topic}.")
        super().destroy_node()


def _endpoint(name: str, depth: int) -> tuple[Any, str, QoSProfile]:
    topic = TOPICS[name]
    package, _, kind = topic.type.split("/")
    qos = QoSProfile(
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE if topic.reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if topic.latched else DurabilityPolicy.VOLATILE,
    )
    return getattr(importlib.import_module(f"{package}.msg"), kind), name, qos


def main() -> None:
    run_node(Recorder)


if __name__ == "__main__":
    main()
