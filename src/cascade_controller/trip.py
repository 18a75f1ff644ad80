"""What the controller's watches report."""

from typing import NamedTuple

from gantry_core.faults import Fault


class Trip(NamedTuple):
    cause: Fault
    text: str


CANCELLED = Trip(Fault.CANCELLED, "cancelled")
STOPPED = Trip(Fault.STOPPED, "stopped on request")
