"""How long planning takes on one core: by solver, and by the contour's length. Run it on a quiet machine."""

import common

import multiprocessing
import resource

import numpy as np

from gantry_core.config import load_config, override
from gantry_core.job import Job
from gantry_parts import load_job
from mpcc_planner.planner import Planner
from mpcc_planner.solvers import SOLVERS


def solver_row(solver: str, contour: str, tolerance_um: float) -> list[object]:
    config = override(load_config(), {"planner.solver": solver, "limits.tolerance": tolerance_um / 1e6})
    results = [Planner()(load_job(contour, config), config) for _ in range(5)]
    solve_s, predicted = np.median([each.solve_s for each in results]), results[0].predicted
    return [solver, contour, tolerance_um, predicted.time_s, f"{solve_s:.2f}", f"{solve_s / predicted.time_s:.2f}"]


def laps(contour: str, count: int) -> tuple[float, float, float]:
    """Return length, solve time and peak memory in MB of one contour that is `count` laps of a built-in one."""
    config = load_config()
    lap = load_job(contour, config).contours[0]
    job = Job(contour, (np.vstack([lap[:1], *[lap[1:]] * count]),))
    solve_s = np.median([Planner()(job, config).solve_s for _ in range(5 if count <= 10 else 1)])
    return job.length, float(solve_s), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    rows = (solver_row(s, c, tolerance) for s in SOLVERS for c in common.CONTOURS for tolerance in (20, 5))
    common.print_table(["Solver", "Contour", "Tolerance, um", "Time, s", "solve_s", "solve_s / time"], rows)
    lengths = []
    for contour in common.CONTOURS:
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:  # a fresh peak memory each
            results = [pool.apply(laps, (contour, count)) for count in (1, 10, 50)]
        lengths += [[contour, f"{m:.2f}", f"{s:.2f}", f"{s / results[0][1]:.1f}", f"{mb:.0f}"] for m, s, mb in results]
    common.print_table(["Contour", "Length, m", "solve_s", "Times one lap's", "Peak memory, MB"], lengths)


if __name__ == "__main__":
    main()
