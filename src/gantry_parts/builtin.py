"""The paper's two contours. It gives no sizes; these put its best times near the physical limit."""

import numpy as np

from gantry_core.arrays import Array


def infinity() -> Array:
    t = np.linspace(0, 2 * np.pi, 5001)  # the chords stay within 0.02 um of the curve
    return np.column_stack([0.035 * np.sin(t), 0.0175 * np.sin(2 * t)])


def octagon() -> Array:
    vertices = 0.0125 / np.sin(np.pi / 8) * np.exp(1j * np.radians(22.5 + 45 * np.arange(9)))
    return np.column_stack([vertices.real, vertices.imag])


BUILT_IN = {"infinity": infinity, "octagon": octagon}
