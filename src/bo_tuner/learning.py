"""A learning campaign: refine one plan from run to run, then confirm the best."""

from dataclasses import replace

import numpy as np

from bo_tuner.bench import Bench, disturbing_misses
from bo_tuner.confirming import ROOM, by_error, conclude, confirm, confirmations, contenders, is_robust, winner
from bo_tuner.outputs import outputs, scatter
from bo_tuner.strategy import Proposal, evidence
from gantry_core.arrays import Array
from gantry_core.campaign import Outcome, Trial
from gantry_core.config import fingerprint, override
from gantry_core.plan import Plan
from gantry_core.schema import Config
from gantry_model.learning_update import tracking_error, update, with_room_to_learn
from gantry_model.twin import calibrate

_MARGINS = tuple(f"planner.{name}_margin" for name in ("tolerance", "jerk", "velocity", "acceleration"))
_WIDEST = np.array([0.9, 0.7, 0.2, 0.7])
_ROOM = np.array([5.5, 3.8, 5.0, 5.0])  # standard deviations of noise, for a peak over a whole part and its repeats
_PROGRESS = 0.9  # a run counts as better when its rms error is below this share of the best before


def refine(bench: Bench, start: dict[str, float]) -> Outcome:
    """Learn from the campaign's first run on. `start` holds the gains and weights to use."""
    campaign, learner = bench.campaign, Learner(bench, start)
    needed, learning = confirmations(campaign), True
    while bench.runs_left > 0:
        if learning and bench.runs_left > (needed if contenders(campaign, by_error) else 1):
            learning = learner.step()
        elif not confirm(bench, by_error):
            break
        elif not winner(campaign, by_error):
            learning = True
    return conclude(campaign, by_error)


class Learner:
    """Takes each step from the stored trials alone, so a resumed campaign goes on where it was."""

    def __init__(self, bench: Bench, start: dict[str, float]) -> None:
        self._bench, self._campaign, self._start = bench, bench.campaign, start
        self._twin: Config | None = None
        self._fresh = 0  # runs since this learner began; a resumed one tries again before it calls it converged

    def step(self) -> bool:
        """Run one plan. Return False when learning has converged, got worse, or cannot go on."""
        campaign = self._campaign
        runs = [trial for trial in evidence(campaign) if trial.role in ("start", "learn") and self._usable(trial)]
        if not runs:
            return self._ran(self._bench.attempt(Proposal(self._start, "start")))
        self._twin = self._twin or calibrate(campaign.config, [(campaign.plan_of(runs[0]), campaign.trace_of(runs[0]))])
        series = [trial for trial in runs if trial.role == "learn" and trial.parameters == runs[-1].parameters]
        if not series:
            room = _ROOM * runs[0].noise + [0.05, 0.01, 0.001, 0.01]
            return self._replan(runs[0], np.maximum(self._margins(runs[0]), room))

        errors = [self._rms(trial) for trial in series]
        idle = len(errors) - 1 - max(i for i, e in enumerate(errors) if e < _PROGRESS * min(errors[:i], default=np.inf))
        standing = [trial for trial in contenders(campaign, by_error) if trial in series]
        safe = any(is_robust(campaign, trial) for trial in standing)
        floor = scatter(campaign.trace_of(series[-1]), campaign.config)
        if self._fresh and safe and (idle >= 1 or errors[-1] < 1.2 * floor + campaign.config.limits.tolerance / 1000):
            return False
        best = series[-1] if errors[-1] < 1.3 * min(errors) else series[int(np.argmin(errors))]
        if idle >= 2 and not safe:  # all that repeats has been learned, so only more room can help
            assert best.metrics
            excess = outputs(best.metrics, campaign.config)[1:] + (ROOM + 1) * best.noise
            return self._replan(best, self._margins(best) + 1.5 * excess.clip(0))
        plan = update(campaign.plan_of(best), campaign.trace_of(best), self._twin, floor)
        return plan is not None and self._run(best.parameters, plan)

    def _replan(self, trial: Trial, margins: Array) -> bool:
        """Plan on the calibrated model, which removes most of the error at once, with room for the noise."""
        assert self._twin
        parameters = trial.parameters | dict(zip(_MARGINS, np.minimum(margins, _WIDEST).round(4).tolist(), strict=True))
        if trial.role == "learn" and parameters == trial.parameters:
            return False
        plan = self._bench.planning(self._campaign.job, override(self._twin, parameters)).plan
        return self._run(parameters, replace(with_room_to_learn(plan), rig=fingerprint(self._campaign.config)))

    def _run(self, parameters: dict[str, float], plan: Plan) -> bool:
        self._fresh += 1
        return self._ran(self._bench.attempt(Proposal(parameters, "learn"), plan))

    def _ran(self, trial: Trial) -> bool:
        return trial.status in ("feasible", "infeasible", "spoilt")

    def _usable(self, trial: Trial) -> bool:
        """A run with a missed tick shows an error that will not come again, whatever its verdict."""
        if trial.status not in ("feasible", "infeasible"):
            return False
        missed = trial.metrics and trial.metrics.missed_ticks
        return not (missed and len(disturbing_misses(self._campaign.plan_of(trial), self._campaign.trace_of(trial))))

    def _margins(self, trial: Trial) -> Array:
        planner = self._campaign.config_of(trial).planner
        return np.array([getattr(planner, key.removeprefix("planner.")) for key in _MARGINS])

    def _rms(self, trial: Trial) -> float:
        return float(
            np.sqrt(np.mean(tracking_error(self._campaign.plan_of(trial), self._campaign.trace_of(trial)) ** 2))
        )
