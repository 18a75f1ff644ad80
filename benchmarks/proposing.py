"""How long the default strategy takes to propose a trial after 200, beside planning one. Run it on a quiet machine."""

import common

import time

import numpy as np

from bo_tuner.space import Space
from bo_tuner.strategy import evidence
from bo_tuner.twin_search import TwinSearch
from gantry_core.campaign import Settings
from gantry_core.config import override
from mpcc_planner.planner import Planner

TRIALS = 200


def main() -> None:
    config = common.worn()
    done = common.campaign("proposing", "octagon", Settings("random", trials=TRIALS), config)
    strategy, rng = TwinSearch(done, Space(config, "both"), Planner(), []), np.random.default_rng(0)
    trials = [trial for trial in evidence(done) if trial.on_machine]
    strategy.study(trials)
    seconds: dict[str, list[float]] = {"Take in a run": [], "Propose a point": [], "Plan it": []}
    for _ in range(20):
        began = time.perf_counter()
        strategy.study(trials)
        studied = time.perf_counter()
        parameters = strategy.suggest(rng)
        seconds["Take in a run"].append(studied - began)
        seconds["Propose a point"].append(time.perf_counter() - studied)
        seconds["Plan it"].append(Planner()(done.job, override(config, parameters or {})).solve_s)
    rows = [[title, f"{np.median(values):.3f}", f"{max(values):.3f}"] for title, values in seconds.items()]
    common.print_table([f"After {len(trials)} runs", "Median, s", "Longest, s"], rows)


if __name__ == "__main__":
    main()
