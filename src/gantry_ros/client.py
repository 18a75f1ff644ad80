"""Runs plans on a graph's controller."""

import json
import secrets
from collections.abc import Callable

from action_msgs.msg import GoalStatus
from gantry_testbed.action import Execute
from gantry_testbed.msg import Run
from rclpy.node import Node
from std_srvs.srv import Trigger

from gantry_core.config import as_tree, load_config, override
from gantry_core.errors import CancelledError, RefusedError, RigError
from gantry_core.job import Job
from gantry_core.plan import Plan
from gantry_core.schema import Config
from gantry_core.trace import Trace
from gantry_ros.convert import gains_to_msg, job_to_msg, plan_to_msg, trace_from_msg
from gantry_ros.graph import CONTROLLER
from gantry_ros.peer import SERVICE_TIMEOUT, Peer, never
from gantry_ros.qos import latched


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
        self._reset, self._ready = peer.service(Trigger, "reset"), peer.service(Trigger, "ready")
        self._runs = node.create_publisher(Run, "runs", latched(depth=10))

    def configuration(self) -> Config:
        """The latched topic cannot say why a driver is missing or unfit, so this asks the `ready` service."""
        answer = self._peer.call(self._ready, Trigger.Request(), self.cancelled, SERVICE_TIMEOUT)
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
        answer = self._peer.call(self._reset, Trigger.Request(), timeout=SERVICE_TIMEOUT)
        if not answer.success:
            raise RigError(answer.message)
