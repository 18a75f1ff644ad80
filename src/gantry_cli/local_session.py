"""`--rig in-process`: plant, controller, planner and tuner as objects of this process."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from gantry_analysis.bags import RunBag
from gantry_core.campaign import Campaign, Settings, Trial
from gantry_core.config import without_simulation
from gantry_core.job import Job
from gantry_core.plan import Plan
from gantry_core.rig import Rig
from gantry_core.schema import Config
from gantry_core.trace import Trace
from gantry_ros.local_rig import InProcessRig
from mpcc_planner.planner import Planner


class LocalSession:
    def __init__(self, config: Config) -> None:
        self.progress: Callable[[float], None] = lambda share: None
        self.config, self.rig = without_simulation(config), InProcessRig(config)
        self.plan = Planner(lambda share: self.progress(share))

    @contextmanager
    def recording(self, folder: Path) -> Iterator[Rig]:
        with RunBag(folder) as bag:
            yield _RecordedRig(self.rig, bag)

    def campaign(
        self, folder: Path, settings: Settings, config: Config, job: Job | None, report: Callable[[Trial], None]
    ) -> Campaign:
        from bo_tuner.campaigns import open_campaign, run_campaign  # scikit-learn is slow to import

        with open_campaign(folder, settings, config, job) as campaign:
            if not campaign.outcome:
                with self.recording(campaign.next_bag()) as rig:
                    run_campaign(campaign, rig, Planner(), report)
        return campaign


class _RecordedRig:
    def __init__(self, rig: Rig, bag: RunBag) -> None:
        self._rig, self._bag = rig, bag

    def configuration(self) -> Config:
        return self._rig.configuration()

    def run(self, plan: Plan, job: Job, config: Config, label: str = "") -> Trace:
        trace = self._rig.run(plan, job, config, label)
        self._bag.add(job, plan, trace, config, label)
        return trace

    def reset(self) -> None:
        self._rig.reset()
