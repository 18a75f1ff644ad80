"""Joins a graph from an ordinary program, and runs plans on its controller."""

import json
import os
import secrets
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import rclpy
from action_msgs.msg import GoalStatus
from gantry_testbed.action import Execute
from gantry_testbed.msg import Run
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from std_srvs.srv import Trigger

from gantry_core.config import as_tree, load_config, override
from gantry_core.errors import CancelledError, RefusedError, RigError
from gantry_core.job import Job
from gantry_core.plan import Plan
from gantry_core.schema import Config
from gantry_core.trace import Trace
from gantry_ros.convert import gains_to_msg, job_to_msg, plan_to_msg, trace_from_msg
from gantry_ros.graph import CONTROLLER, RANGE, absolute_namespace
from gantry_ros.peer import Peer, never
from gantry_ros.qos import latched

_SERVICE = 60.0  # s


@contextmanager
def connect(
    domain_id: int | None = None, namespace: str = "", check: Callable[[], None] | None = None
) -> Iterator[Node]:
    """Yield a node that spins in the background. `check`, such as `PrivateGraph.check`, is called during every wait."""
    os.environ.setdefault(RANGE, "LOCALHOST")
    namespace, context = absolute_namespace(namespace), rclpy.Context()
    try:
        rclpy.init(args=["--ros-args", "--disable-external-lib-logs"], context=context, domain_id=domain_id)
        name = f"gantry_client_{secrets.token_hex(4)}"
        node = Node(name, context=context, namespace=namespace, start_parameter_services=False, enable_rosout=False)
    except RuntimeError as error:
        context.try_shutdown()
        raise RigError(f"ROS did not start. Check ROS_DOMAIN_ID, which is 0 to 232. ({error})") from None
    node.check = check  # type: ignore[attr-defined]
    executor, ending = SingleThreadedExecutor(context=context), threading.Event()
    executor.add_node(node)

    def spin() -> None:
        while not ending.is_set():
            executor.spin_once(timeout_sec=0.5)

    thread = threading.Thread(target=spin, daemon=True)
    thread.start()
    try:
        yield node
    finally:
        ending.set()
        executor.wake()
        thread.join()
        executor.shutdown()
        for waitable in list(node.waitables):  # `destroy_node` leaves action clients, and with them the participant
            if isinstance(waitable, ActionClient):
                waitable.destroy()
        node.destroy_node()
        context.try_shutdown()


class RosRig:
    """The rig behind the controller node. Its methods block, so another thread must spin `node`.

    `progress` is told the controller's mode and the share of the run that is done.
    """

    def __init__(
        self,
        node: Node,
        cancelled: Callable[[], bool] = never,
        progress: Callable[[str, float], None] = lambda mode, share: None,
    ) -> None:
        self.cancelled, self.progress = cancelled, progress
        self._peer = peer = Peer(node, CONTROLLER)
        self._execute = peer.action(Execute, "execute")
        self._reset, self._stop = peer.service(Trigger, "reset"), peer.service(Trigger, "stop")
        self._ready = peer.service(Trigger, "ready")
        self._runs = node.create_publisher(Run, "runs", latched(depth=10))

    def configuration(self) -> Config:
        """The latched topic cannot say why a driver is missing or unfit, so this asks the `ready` service."""
        answer = self._peer.call(self._ready, Trigger.Request(), self.cancelled, _SERVICE)
        if not answer.success:
            raise RigError(answer.message)
        return override(load_config(), json.loads(answer.message), "the controller's configuration")

    def run(self, plan: Plan, job: Job, config: Config, label: str = "") -> Trace:
        if self.cancelled():
            raise CancelledError("Cancelled.")
        self._peer.wait_until_ready(self._execute.server_is_ready, self.cancelled)
        number, message, tree = 1 + secrets.randbits(52), plan_to_msg(plan), as_tree(config)
        del tree["simulation"]
        self._runs.publish(
            Run(id=number, label=label, job=job_to_msg(job), plan=message, configuration=json.dumps(tree))
        )
        goal = Execute.Goal(plan=message, gains=gains_to_msg(config.gains), approach=True, run=number)
        closing = Run(id=number, label=label, finished=True, fault="cancelled")
        try:
            ended = self._peer.run_goal(
                self._execute, goal, lambda feedback: self.progress(feedback.mode, feedback.progress), self.cancelled
            )
            result = ended.result
            closing.ticks, closing.fault = (
                len(result.trace.x),
                "" if result.success else result.trace.fault or result.message,
            )
        except RigError as error:
            closing.fault = str(error)
            raise
        finally:
            self._runs.publish(closing)
        if result.refused:  # with a fault, it is the rig that is not ready, whatever the plan
            raise (RigError if result.trace.fault else RefusedError)(result.message)
        if ended.status == GoalStatus.STATUS_CANCELED or result.trace.fault.startswith("stopped"):
            raise CancelledError(result.message)
        if not (result.success or result.trace.fault):
            raise RigError(f"{CONTROLLER} ended the run without a reason. See its log.")
        return trace_from_msg(result.trace)

    def reset(self) -> None:
        answer = self._peer.call(self._reset, Trigger.Request(), timeout=_SERVICE)
        if not answer.success:
            raise RigError(answer.message)

    def stop(self) -> None:
        """Brake any run, whoever started it, and refuse further ones until `reset`."""
        self._peer.call(self._stop, Trigger.Request(), timeout=_SERVICE)
