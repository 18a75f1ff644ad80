"""The fields that the `plan` service and the `tune` action have in common."""

from typing import Any

from gantry_core.config import override, parse_parameters, without_simulation
from gantry_core.job import Job
from gantry_core.schema import Config
from gantry_parts import load_job
from gantry_ros import convert


def requested_config(request: Any, config: Config) -> Config:
    """Lay the request's `parameters` and `tolerance_um` over a node's configuration."""
    config = override(config, parse_parameters(request.parameters))
    if request.tolerance_um:
        config = override(config, {"limits.tolerance": request.tolerance_um / 1e6}, "tolerance_um")
    return without_simulation(config)


def requested_job(request: Any, config: Config) -> Job:
    if len(request.job.x):
        return convert.job_from_msg(request.job)
    return load_job(request.contour, config, convert.source_from_msg(request.source))
