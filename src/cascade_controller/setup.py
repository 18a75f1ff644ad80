"""All that the tick needs of a configuration. Building it is slow, so any thread may."""

import itertools

from cascade_controller.stopping import Stopper
from gantry_core.arrays import AXES
from gantry_core.axis_schema import AxisGains, Gains
from gantry_core.errors import InputError
from gantry_core.schema import Config
from gantry_model.axis import axes
from gantry_model.loop import loops

NO_GAINS = Gains(x=AxisGains(), y=AxisGains())


class Setup:
    """Without a commissioned configuration the loop stays open, and the drives get the command that means rest."""

    def __init__(self, config: Config) -> None:
        self.config, self.axes, self.closed = config, axes(config), config.commissioned
        self.holding = _holding_gains(config) if self.closed else NO_GAINS
        self.stopper = Stopper(config) if self.closed else None


def _holding_gains(config: Config) -> Gains:
    """Return the configured gains, lowered as little as gives them their stability margin."""
    halvings = sorted(itertools.product(range(10), repeat=2), key=sum)
    found = {}
    for axis, name in enumerate(AXES):
        for inner, outer in halvings:
            gains = lowered(config.gains, 2**inner, 2**outer)
            if loops(config, gains)[axis].stability_margin() >= config.safety.stability_margin:
                found[name] = gains.both[axis]
                break
        else:
            raise InputError(f"Neither gains.{name} nor any lower gains are stable on model.{name}. Check both.")
    return Gains(**found)


def lowered(gains: Gains, inner: float = 2, outer: float = 2) -> Gains:
    x, y = (
        axis.model_copy(update={"kp": axis.kp / outer, "kv": axis.kv / inner, "ki": axis.ki / outer})
        for axis in gains.both
    )
    return Gains(x=x, y=y)
