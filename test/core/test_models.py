import numpy as np
import pytest

from gantry_core.config import override
from gantry_model.feedforward import plan_from_motion
from gantry_model.loop import stability_margin
from gantry_model.motion import Motion, lead_in, straight_move
from gantry_model.reconstruction import between_ticks
from gantry_model.spline import SUBSTEPS
from gantry_model.twin import predict
from shapes import random_rig, stepped_loop


def moves(config, *targets):
    points = lead_in(np.zeros(2), config)
    for target in targets:
        points = np.vstack([points, straight_move(points[-1], np.array(target), config, config.limits)])
    return Motion(points, config)


def plan_of(motion):
    return plan_from_motion(motion, np.zeros(len(motion), int))


def simulate(plan, config):
    return stepped_loop(plan, config, round(config.safety.hold / config.period))[0][::SUBSTEPS]


@pytest.mark.parametrize("seed", range(12))
def test_inverted_references_make_the_stepped_loop_follow_the_motion(reference, seed):
    rng = np.random.default_rng(seed)
    config = random_rig(rng, reference)
    motion = moves(config, *rng.normal(0, 10 ** rng.uniform(-5, -1.5), (3, 2)))
    plan = plan_of(motion)
    stepped = simulate(plan, config)
    assert max(motion.shares(config.limits).values()) <= 1 + 1e-9
    assert np.abs(stepped[: len(plan)] - plan.position).max() < 1e-9
    assert np.abs(stepped - predict(plan.extended(len(stepped) - len(plan)), config).position).max() < 1e-9
    assert np.abs(stepped[len(plan) :] - motion.points[-1]).max() < config.limits.tolerance / 40


def test_dry_friction_in_the_model_is_fed_forward(reference):
    rough = override(reference, {"model.x.coulomb": 10, "model.y.coulomb": 10})

    def error(believed):
        plan = plan_of(moves(believed, (0.02, 0.01), (0, 0)))
        return np.abs(simulate(plan, rough)[: len(plan)] - plan.position).max()

    assert error(rough) < error(reference) / 3


def test_the_motion_between_ticks_is_recovered_from_samples(reference):
    motion = moves(reference, (0.002, 0.001), (0, 0.003)).extended(50)
    assert np.abs(between_ticks(motion.position(), reference) - motion.between_ticks()[:-9]).max() < 1e-9


def test_the_margin_vanishes_where_the_stepped_loop_turns_unstable(reference):
    def grows(kv):
        plan = plan_of(moves(reference, (1e-4, 1e-4)))
        gains = override(reference, {"gains.x.kv": kv}).gains
        trace = simulate(type(plan)(**vars(plan) | {"gains": gains}), override(reference, {"safety.hold": 5}))
        return np.ptp(trace[-100:, 0]) > 1e-6, stability_margin(reference, gains) == 0

    assert [grows(kv) for kv in (4000, 6000, 8000)] == [(False, False), (False, False), (True, True)]
