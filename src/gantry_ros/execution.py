"""The action `execute`. Its callbacks share one thread with the ticks, so they wait by yielding and never block."""

from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor

from gantry_testbed.action import Execute
from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node

from cascade_controller.run import Outcome, Run
from cascade_controller.servo import Servo
from gantry_core.errors import CancelledError, GantryError, RefusedError, RigError
from gantry_ros.convert import gains_from_msg, plan_from_msg, trace_to_msg
from gantry_ros.realtime import drop_priority
from gantry_ros.waits import Waits

_KEEP_RESULT = 60  # s; a long trace is megabytes


class ExecuteServer:
    def __init__(
        self,
        node: Node,
        servo: Servo,
        waits: Waits,
        until_idle: Callable[[], Awaitable[None]],
        resume: Callable[[], None],
    ) -> None:
        self._servo, self._waits, self._until_idle, self._resume = servo, waits, until_idle, resume
        self._goal: ServerGoalHandle | None = None
        self._worker = ThreadPoolExecutor(1)
        self._server = ActionServer(
            node,
            Execute,
            "execute",
            self._execute,
            cancel_callback=self._cancel,
            callback_group=ReentrantCallbackGroup(),
            result_timeout=_KEEP_RESULT,
        )

    @property
    def busy(self) -> bool:
        return self._goal is not None

    def after_tick(self) -> None:
        if self._goal and self._servo.outcome:
            self._waits.look()

    def give_feedback(self) -> None:
        if self._goal and (run := self._servo.run):
            self._goal.publish_feedback(Execute.Feedback(mode=self._servo.mode, progress=run.progress))

    def _cancel(self, goal: ServerGoalHandle) -> CancelResponse:
        if goal is self._goal:
            self._servo.cancel()
        return CancelResponse.ACCEPT

    async def _execute(self, goal: ServerGoalHandle) -> Execute.Result:
        # Every goal is accepted and then answered, because a rejection cannot carry its reason.
        try:
            result = _result(await self._run(goal))
        except GantryError as error:
            result = Execute.Result(refused=not isinstance(error, CancelledError), message=str(error))
            result.trace.fault = str(error) if isinstance(error, RigError) else ""
        tripped = self._servo.fault and result.trace.fault == self._servo.fault
        if result.success:
            goal.succeed()
        elif goal.is_cancel_requested and not tripped:
            goal.canceled()
        else:
            goal.abort()
        return result

    async def _run(self, goal: ServerGoalHandle) -> Outcome:
        if self._goal:
            raise RefusedError("Another run is under way. Wait for it, or cancel it.")
        self._goal, servo, request = goal, self._servo, goal.request
        try:
            await self._until_idle()
            make_run = servo.prepare()

            def check() -> Run:
                drop_priority()
                given = any(request.gains.kp) or any(request.gains.kv) or any(request.gains.ki)
                gains = gains_from_msg(request.gains) if given else None
                return make_run(plan_from_msg(request.plan), gains, request.approach, request.run)

            checking = self._worker.submit(check)  # a long plan takes many ticks to check
            await self._waits.until(checking.done)
            if goal.is_cancel_requested:
                raise CancelledError("The run was cancelled before it began.")
            servo.start(checking.result())
            self._resume()
            await self._waits.until(lambda: servo.outcome is not None)
            outcome, servo.outcome = servo.outcome, None
            assert outcome is not None
            return outcome
        finally:
            self._goal = None


def _result(outcome: Outcome) -> Execute.Result:
    trace = outcome.trace
    if outcome.halted:
        message = f"The run was {outcome.halted}. The machine braked and holds."
    elif trace.fault:
        message = f"The controller tripped ({trace.fault}). Call `reset` before the next run."
    else:
        missed = int(trace.missed.sum())
        message = f"Finished, with {missed} of {len(trace)} ticks missed." if missed else "Finished."
    return Execute.Result(success=not trace.fault, message=message, trace=trace_to_msg(trace))
