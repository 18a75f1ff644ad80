"""The two-mass model of one axis, continuous and sampled."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import expm

from gantry_core.arrays import Array
from gantry_core.schema import AxisModel

SUBSTEPS = 10  # motion between ticks is simulated and checked at this many points a tick
FRICTION_SPEED = 2e-3  # m/s; dry friction is coulomb * tanh(speed / FRICTION_SPEED)
TAPS = 5  # control points that shape one tick


def dynamics(model: AxisModel) -> tuple[Array, Array]:
    """Return A (4, 4) and B (4,) of equation 1. States: motor position and velocity, load position and velocity."""
    m1, m2, k, c = model.m1, model.m2, model.k, model.c
    a = [
        [0, 1, 0, 0],
        [-k / m1, -(model.b1 + c) / m1, k / m1, c / m1],
        [0, 0, 0, 1],
        [k / m2, c / m2, -k / m2, -(model.b2 + c) / m2],
    ]
    return np.array(a), np.array([0, 1 / m1, 0, 0])


def discretise(model: AxisModel, step: float) -> tuple[Array, Array]:
    """Return A (4, 4) and B (4,) over `step` seconds of constant force."""
    joined = np.zeros((5, 5))
    joined[:4, :4], joined[:4, 4] = dynamics(model)
    exact = expm(joined * step)
    return exact[:4, :4], exact[:4, 4]


def resonance_hz(model: AxisModel) -> float:
    return float(np.sqrt(model.k * (1 / model.m1 + 1 / model.m2)) / (2 * np.pi))


@dataclass(frozen=True)
class Spline:
    """The sampled axis in terms of its flat output: a sequence of *control points*, in metres.

    Every motion that a piecewise constant force can cause is a weighted sum of five neighbouring control points, as a
    B-spline's is. Tick i depends on points i to i + 4, and the axis rests when those are equal. So n + 4 points give
    n ticks, and any points at all give a motion that obeys the model.
    """

    substep_taps: Array  # (SUBSTEPS, 5): load position through the tick
    velocity_taps: Array  # (5,): load velocity at the tick
    force_taps: Array  # (5,): force acting from the tick to the next

    @property
    def position_taps(self) -> Array:
        return self.substep_taps[0]

    def position(self, points: Array) -> Array:
        return _apply(self.position_taps, points)

    def velocity(self, points: Array) -> Array:
        return _apply(self.velocity_taps, points - points[0])

    def force(self, points: Array) -> Array:
        return _apply(self.force_taps, points - points[0])

    def between_ticks(self, points: Array) -> Array:
        """Return the load's position at every substep, (n * SUBSTEPS,)."""
        return (sliding_window_view(points, TAPS) @ self.substep_taps.T).ravel()


def _apply(taps: Array, points: Array) -> Array:
    return np.correlate(points, taps, "valid")


@lru_cache(maxsize=64)
def spline(model: AxisModel, period: float) -> Spline:
    a, b = discretise(model, period)
    characteristic = np.poly(a)
    # The controllable canonical form, by Horner's rule: state = states @ points.
    states = np.zeros((4, TAPS))
    states[:, 3] = b
    for column in (2, 1, 0):
        states[:, column] = a @ states[:, column + 1] + characteristic[3 - column] * b
    scale = states[2].sum()
    states, force = states / scale, characteristic[::-1] / scale
    steps = (discretise(model, period * substep / SUBSTEPS) for substep in range(SUBSTEPS))
    substeps = np.array([a_part[2] @ states + b_part[2] * force for a_part, b_part in steps])
    return Spline(substeps, states[3], force)
