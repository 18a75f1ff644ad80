"""The tuner node. Offers the action `tune`; uses `plan` and `execute`."""

import threading
import time
from pathlib import Path

from gantry_testbed.action import Tune
from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.callback_groups import ReentrantCallbackGroup

from bo_tuner.campaigns import best_time, on_rig, open_campaign, run_campaign
from gantry_core.campaign import Campaign, Settings, Trial
from gantry_core.config import dump_parameters
from gantry_core.errors import CancelledError, GantryError, InputError
from gantry_ros import convert
from gantry_ros.client import RosRig
from gantry_ros.planning import RosPlanning
from gantry_ros.recording import record
from gantry_ros.requests import requested_config, requested_job
from gantry_ros.startup import ConfiguredNode, run_node


class TunerNode(ConfiguredNode):
    def __init__(self) -> None:
        super().__init__("bo_tuner")
        self._busy, self._ending = threading.Lock(), False
        self._goal: ServerGoalHandle | None = None
        self._rig, self._planning = RosRig(self, self._cancelled), RosPlanning(self, self._cancelled)
        # A rejection cannot carry a reason, so a second goal is accepted and at once aborted with one.
        self._server = ActionServer(
            self,
            Tune,
            "tune",
            self._execute,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
            callback_group=ReentrantCallbackGroup(),
        )

    def wind_down(self) -> bool:
        self._ending = True
        return not self._busy.locked()

    def _cancelled(self) -> bool:
        return self._ending or bool(self._goal and self._goal.is_cancel_requested)

    def _execute(self, goal: ServerGoalHandle) -> Tune.Result:
        result = Tune.Result()
        if not self._busy.acquire(blocking=False):
            result.message = "Rejected: another campaign is running. Wait for it, or cancel it."
            goal.abort()
            return result
        self._goal = goal
        try:
            self._tune(goal, result)
        except GantryError as error:
            result.message, result.bad_input = str(error), isinstance(error, InputError)
            if result.folder and isinstance(error, CancelledError):
                result.message += f" Every finished trial is in {result.folder}, ready to resume."
        finally:
            self._goal = None
            self._busy.release()
        self.get_logger().info(result.message)
        (goal.succeed if result.success else goal.canceled if goal.is_cancel_requested else goal.abort)()
        return result

    def _tune(self, goal: ServerGoalHandle, result: Tune.Result) -> None:
        request = goal.request
        if request.resume and not request.out:
            raise InputError("To resume, name the campaign's folder in `out`.")
        config = requested_config(request, self.config)
        job = None if request.resume else requested_job(request, config)
        config = on_rig(config, self._rig.configuration())
        folder = Path(request.out or time.strftime("results/tune-%Y%m%d-%H%M%S")).expanduser().resolve()
        settings = Settings(request.strategy, request.scope, request.trials, request.seed, request.start_from)
        with open_campaign(folder, settings, config, job) as campaign:
            result.folder, outcome = str(folder), campaign.outcome
            try:
                if not outcome:
                    with record(campaign.next_bag(), self.context.get_domain_id(), self.get_namespace()):
                        outcome = run_campaign(
                            campaign, self._rig, self._planning, lambda t: goal.publish_feedback(_feedback(campaign, t))
                        )
            finally:
                result.machine_runs = campaign.machine_runs
        result.success, result.message = outcome.success, outcome.message
        if outcome.best and (best := campaign.trials[outcome.best - 1]).metrics:
            result.best = convert.metrics_to_msg(best.metrics)
            result.parameters = dump_parameters(campaign.parameters_of(best)) if outcome.success else ""


def _feedback(campaign: Campaign, trial: Trial) -> Tune.Feedback:
    feedback = Tune.Feedback(trial=trial.number, role=trial.role, status=trial.status, message=trial.message)
    feedback.machine_runs, feedback.best_time_s = campaign.machine_runs, best_time(campaign)
    if trial.metrics:
        feedback.metrics = convert.metrics_to_msg(trial.metrics)
    return feedback


def main() -> None:
    run_node(TunerNode, executor="multi")


if __name__ == "__main__":
    main()
