"""Cut a log into short windows, and simulate a model through each from the initial state that suits it best.

An axis integrates its force twice, so over a whole log the slightest force that the model lacks grows into an error
that hides everything else. A window is too short for that.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.linalg import expm
from scipy.signal import fftconvolve, savgol_filter

from gantry_core.arrays import Array
from gantry_core.errors import InputError
from gantry_core.schema import AxisModel
from gantry_model.axis import FRICTION_SPEED, dynamics
from gantry_model.identification.log import Log

LONGEST_DELAY = 0.01  # s, or three samples where that is longer
_FEWEST_SAMPLES = 24  # in a window
_FEWEST_WINDOWS = 8
_MOST_SAMPLES = 60_000  # more only cost time
_SMOOTHING = 0.005  # s, of the velocity that gives dry friction its sign


@dataclass(frozen=True)
class Candidate:
    """A model, and what else it takes to explain a log."""

    model: AxisModel
    rigid: bool = False  # the masses move as one, so k and c do not count
    offset: float = 0.0  # a constant force that the motor works against, N
    delay: float = 0.0  # s


@dataclass(frozen=True, eq=False)
class Windows:
    log: Log
    rows: Array  # (windows, samples): indices into the log
    direction: Array  # (n,): dry friction's share, -1 to 1, from each of the log's samples to the next
    lead: int  # samples before a window whose force may still act in it
    drifting: bool = False  # each window may also have a slow force of its own

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def position(self) -> Array:
        measured = self.log.position[self.rows]
        return measured - measured[:, :1]

    def with_drift(self) -> "Windows":
        """Return windows that are blind to slow forces: to cogging and cable drag, but to most of the friction too."""
        return replace(self, drifting=True)

    def without_reversals(self) -> "Windows":
        """Dry friction turns with the motor, which is not measured. Leave those windows out, if enough remain."""
        steady = np.abs(self.direction[self.rows].mean(axis=1)) > 0.99
        return (
            replace(self, rows=self.rows[steady]) if steady.sum() >= max(3 * _FEWEST_WINDOWS, len(self) / 2) else self
        )

    def split(self) -> tuple["Windows", "Windows"]:
        """Return the windows to fit, and every fourth to hold out."""
        held = np.arange(len(self)) % 4 == 2
        return replace(self, rows=self.rows[~held]), replace(self, rows=self.rows[held])

    def errors(self, candidate: Candidate, start_as: Candidate | None = None) -> Array:
        """Return the paper's p - p_w, (windows, samples). `start_as` lends its freedom in the initial state."""
        samples, period = self.rows.shape[1], self.log.period
        whole, part = divmod(candidate.delay / period, 1)
        step, held = _sampled(candidate, period)
        late = _sampled(candidate, period * (1 - part))[1]
        free = _free_motions(step, samples)
        force = self.log.force[self.rows - int(whole)], self.log.force[self.rows - int(whole) - 1]
        drag = candidate.model.coulomb * self.direction[self.rows] + candidate.offset
        inputs = np.stack([*force, -drag])
        pulses = (free @ np.column_stack([late, held - late, held])).T
        error = self.position
        error[:, 1:] -= fftconvolve(inputs, pulses[:, None], axes=2).sum(axis=0)[:, : samples - 1]
        if start_as:
            free = _free_motions(_sampled(start_as, period)[0], samples)
        if self.drifting:
            free = np.column_stack([free, np.linspace(0, 1, samples)[:, None] ** [2, 3, 4]])
        basis = np.linalg.qr(free)[0]
        return error - error @ basis @ basis.T


def criterion(errors: Array) -> float:
    """The paper's J(w): the peak of the position error plus its 2-norm."""
    return float(np.abs(errors).max() + np.linalg.norm(errors))


def _sampled(candidate: Candidate, step: float) -> tuple[Array, Array]:
    """Return A and B over `step` seconds of constant force. The load's position and velocity are the last states."""
    model = candidate.model
    if candidate.rigid:
        mass = model.m1 + model.m2
        a, b = np.array([[0, 1], [0, -(model.b1 + model.b2) / mass]]), np.array([0, 1 / mass])
    else:
        a, b = dynamics(model)
    exact = expm(np.vstack([np.column_stack([a, b]), np.zeros(len(b) + 1)]) * step)
    return exact[:-1, :-1], exact[:-1, -1]


def _free_motions(step: Array, samples: int) -> Array:
    """Return the load's position (samples, states) after a unit start in each state."""
    motions = np.eye(len(step))[-2:-1]
    while len(motions) < samples:
        motions, step = np.vstack([motions, motions @ step]), step @ step
    return motions[:samples]


def cut(log: Log, seconds: float, delay: float | None) -> Windows:
    """Return the windows in which the axis moves and no sample is missing."""
    samples = max(round(seconds / log.period), _FEWEST_SAMPLES)
    lead = math.ceil(max(LONGEST_DELAY, 3 * log.period, delay or 0) / log.period) + 2
    edges = [0, *np.flatnonzero(log.broken), len(log.time)]
    starts = [start for first, last in pairwise(edges) for start in range(first + lead, last - samples - 1, samples)]
    if len(starts) < _FEWEST_WINDOWS:
        raise InputError(
            f"{log.name} is too short, or has too many gaps: the fit needs {_FEWEST_WINDOWS} unbroken windows of "
            f"{samples * log.period:.3g} s, and {log.axis} has {len(starts)}. Log for longer."
        )
    span = max(round(_SMOOTHING / log.period) // 2 * 2 + 1, 3)
    velocity = savgol_filter(log.position - log.position[0], span, 2, deriv=1, delta=log.period)
    within = np.linspace(velocity, np.r_[velocity[1:], velocity[-1]], 9)[1::2]
    rows = np.array(starts)[:, None] + np.arange(samples)
    # At rest, static friction takes up any force, which the model cannot explain.
    speeds = np.abs(velocity[rows]).mean(axis=1)
    rows = rows[speeds > max(0.01 * speeds.max(), 1e-9)]
    if len(rows) < _FEWEST_WINDOWS:
        raise InputError(f"{log.name}: {log.axis} hardly moves. Log it moving back and forth, or choose with --axis.")
    kept = min(len(rows), max(_MOST_SAMPLES // samples, 5 * _FEWEST_WINDOWS))
    rows = rows[np.linspace(0, len(rows) - 1, kept).round().astype(int)]
    return Windows(log, rows, np.tanh(within / FRICTION_SPEED).mean(axis=0), lead)
