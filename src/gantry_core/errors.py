"""The failures that users are told about, each with the exit code that it gives a command."""


class GantryError(Exception):
    """The job could not meet its limits, or the rig failed. The message names the cause."""

    exit_code = 1


class InputError(GantryError):
    """A file, parameter or argument is wrong."""

    exit_code = 2


class PlanningError(GantryError):
    """No plan within the limits was found."""


class RefusedError(GantryError):
    """The controller would not run a plan. Nothing moved."""


class RigError(GantryError):
    """A node is missing, died, or holds a fault."""


class CancelledError(GantryError):
    """The user stopped the work."""
