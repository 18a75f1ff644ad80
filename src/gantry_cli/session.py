"""The rig that `--rig` asks for, with its planner and tuner, behind one interface."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Protocol

from gantry_cli.options import RigChoice, Setup
from gantry_core.campaign import Campaign, Settings, Trial
from gantry_core.commissioning import Commissioning
from gantry_core.errors import InputError
from gantry_core.job import Job
from gantry_core.rig import Planning, Rig
from gantry_core.schema import Config
from gantry_ros.middleware import check_middleware

Report = Callable[[Trial], None]
Tell = Callable[[str, float], None]  # hears what is going on, and the share that is done


class Session(Protocol):
    @property
    def config(self) -> Config: ...

    @property
    def rig(self) -> Rig: ...

    @property
    def plan(self) -> Planning: ...

    progress: Callable[[float], None]  # hears the share done of planning or of a run, where that is known

    def recording(self, folder: Path) -> AbstractContextManager[Rig]:
        """Yield the rig, with every run on it going into a new bag."""

    def campaign(
        self, folder: Path, settings: Settings, config: Config, job: Job | None, report: Report, tell: Tell
    ) -> Campaign:
        """Run a campaign for `job` to its end, or without a job resume the folder's."""

    def commission(self, folder: Path, tell: Tell) -> Commissioning:
        """Commission the rig, and make `config` the result."""


@contextmanager
def open_session(setup: Setup, choice: RigChoice, tuner: bool = False) -> Iterator[Session]:
    """`tuner` says whether a private graph needs that node."""
    if choice.realtime and choice.kind != "sim":
        raise InputError(f"--realtime paces the private simulated plant, so it does not go with --rig {choice.kind}.")
    if choice.kind == "in-process":  # which must work where ROS cannot even be imported
        from gantry_cli.local_session import LocalSession

        yield LocalSession(setup.config)
    else:
        check_middleware()
        from gantry_cli.ros_session import ros_session

        with ros_session(setup, choice, tuner) as session:
            yield session
