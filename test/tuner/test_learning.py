from dataclasses import replace

import numpy as np
import pytest

from bo_tuner.outputs import scatter
from campaigning import CORNER, Meddling, conduct, jolted
from gantry_core.config import override
from gantry_model.assessment import measure
from gantry_model.learning_update import tracking_error, update
from gantry_parts import load_job
from gantry_ros.local_rig import InProcessRig
from mpcc_planner.planner import Planner
from support import ROOT, SHARED, judge, needs_shared

TIGHT = {"limits.tolerance": 5e-6}


def learn(folder, config, job=CORNER, trials=8, **options):
    return conduct(folder, config, job, changes=TIGHT, strategy="learn", trials=trials, **options)


@needs_shared
@pytest.mark.parametrize(("name", "time_s"), [("infinity", 0.97), ("octagon", 1.05)])
def test_the_worn_gantry_reaches_5_um_within_8_runs(worn, tmp_path, name, time_s):
    assert learn(tmp_path, worn, load_job(name, worn)).machine_runs <= 8
    files = "--config", SHARED / "gantry/worn.yaml", "--config", tmp_path / "best/params.yaml"
    verdict = judge(name, tmp_path / "best/plan.csv", *files, "--tolerance-um", 5, "--seed", 5)
    assert verdict["broken"] == [] and verdict["time_s"] <= time_s


def test_a_part_of_several_contours_on_a_plant_far_from_its_model(worn, tmp_path):
    axis = {"m1": 26.25, "m2": 15.75, "k": 1.53e6, "b1": 150, "coulomb": 2}
    config = override(worn, {"simulation.x": axis, "simulation.y": axis})
    campaign = learn(tmp_path, config, load_job(str(ROOT / "examples/parts/bracket.nc"), worn), trials=12)
    assert campaign.outcome.success and campaign.trials[0].metrics.max_error_um > 30


@pytest.mark.parametrize("changes", [{"gains.x.ki": 0, "gains.y.ki": 0}, {"driver.velocity": "estimated"}])
def test_learning_works_with_the_papers_law_and_without_measured_velocity(worn, tmp_path, changes):
    assert learn(tmp_path, override(worn, changes), trials=12).outcome.success


def test_updates_converge_on_the_wrong_model_and_fifty_more_do_no_harm(worn):
    config = override(worn, {"planner.jerk_margin": 0.1, "planner.tolerance_margin": 0.9, "safety.settle": 0.5})
    plan, rig, errors = Planner()(CORNER, config).plan, InProcessRig(config), []
    for _ in range(58):
        trace = rig.run(plan, CORNER, config)
        errors.append(np.sqrt(np.mean(tracking_error(plan, trace) ** 2)))
        plan = update(plan, trace, config, max(0.85 * (1 - (scatter(trace, config) / errors[-1]) ** 2), 0.1))
    assert np.mean(errors[6:16]) < errors[0] / 5
    assert np.mean(errors[-10:]) < 1.1 * np.mean(errors[6:16])
    assert not measure(CORNER, trace, config).broken(override(config, TIGHT).limits)


def test_an_update_that_would_need_too_much_force_is_cut_back_or_withheld(worn):
    plan = Planner()(CORNER, worn).plan
    trace = InProcessRig(worn).run(plan, CORNER, worn)
    assert update(plan, trace, worn, 0.85) is not None
    assert update(plan, replace(trace, force=np.full_like(trace.force, worn.limits.force)), worn, 0.85) is None


def test_learning_stops_by_itself_and_keeps_its_best_plan(worn, tmp_path):
    campaign = learn(tmp_path, worn, trials=60)
    feasible = [trial for trial in campaign.trials if trial.role == "learn" and trial.status == "feasible"]
    assert campaign.machine_runs < 12
    assert campaign.outcome.best == min(feasible, key=lambda trial: trial.metrics.max_error_um).number


def test_a_run_with_missed_ticks_teaches_nothing(worn, tmp_path):
    rig = Meddling(worn, lambda number, trace: jolted(trace) if number == 2 else None)
    campaign = learn(tmp_path, worn, rig=rig, trials=10)
    spoilt, again = campaign.trials[1:3]
    assert spoilt.status == "spoilt" and campaign.outcome.success
    assert np.array_equal(campaign.plan_of(spoilt).velocity_ref, campaign.plan_of(again).velocity_ref)
