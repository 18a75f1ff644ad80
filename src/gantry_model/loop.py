"""The sampled closed loop of one axis: the cascade law, its integrator, the one-tick delay and the two masses."""

import numpy as np
from numpy.polynomial import polynomial
from scipy.signal import lfilter

from gantry_core.arrays import Array
from gantry_core.schema import AxisGains, AxisModel, Config, Gains
from gantry_model.axis import FRICTION_SPEED, TAPS, spline


class Loop:
    """Linear, so valid while the force does not saturate. Polynomials are in rising powers of one tick's delay."""

    def __init__(self, model: AxisModel, gains: AxisGains, period: float, velocity_estimated: bool = False) -> None:
        self.model, self.gains, self.period, self.velocity_estimated = model, gains, period, velocity_estimated
        self.spline = spline(model, period)
        position, velocity = self.spline.position_taps[::-1], self.spline.velocity_taps[::-1]
        if velocity_estimated:
            velocity = np.convolve(position, [1 / period, -1 / period])
        feedback = np.r_[0, polynomial.polyadd(gains.kp * position, velocity)]  # the leading 0 is the delay
        integrating = gains.ki > 0
        self._law = gains.kv * np.array([1 + gains.ki * period, -1] if integrating else [1.0])
        self._integrator = np.array([1.0, -1.0] if integrating else [1.0])
        self._open = np.convolve(self.spline.force_taps[::-1], self._integrator)
        self._closed = polynomial.polyadd(self._open, np.convolve(self._law, feedback))

    def respond(self, position_ref: Array, velocity_ref: Array, start: float) -> Array:
        """Return the control points (n + 4,) of the motion that references (n,) cause, from rest at `start`."""
        drive = self.gains.kp * (position_ref - start) + velocity_ref
        return start + np.r_[np.zeros(TAPS), lfilter(self._law, self._closed, drive)[:-1]]

    def invert(self, points: Array, friction: bool = True) -> tuple[Array, Array, Array]:
        """Return the position and velocity references (n,) that cause a motion, and the integrator after each tick.

        The motion starts and ends at rest. The position reference is the motion itself, so the velocity reference
        carries whatever makes the law command the force needed, the model's dry friction included.
        """
        position, velocity = self.spline.position(points), self.spline.velocity(points)
        mean_velocity = np.diff(position, prepend=position[0]) / self.period
        command = np.r_[self.spline.force(points)[1:], 0.0]
        if friction:
            command[:-2] += self.model.coulomb * np.tanh(mean_velocity[2:] / FRICTION_SPEED)
        error = lfilter(self._integrator, self._law, command)
        seen = mean_velocity if self.velocity_estimated else velocity
        return position, seen + error, np.cumsum(error) * self.period

    def stability_margin(self) -> float:
        """Return the least distance of the open loop's Nyquist curve from -1, or 0 when the loop is unstable."""
        poles = np.roots(self._closed)
        if np.abs(poles).max() >= 1:
            return 0.0
        angles = np.r_[np.geomspace(1e-3, np.pi, 300), np.abs(np.angle(poles[poles.imag > 0]))]
        delay = np.exp(-1j * angles)
        return float(np.abs(polynomial.polyval(delay, self._closed) / polynomial.polyval(delay, self._open)).min())


def loops(config: Config, gains: Gains | None = None) -> list[Loop]:
    """Return the loops of x and y, with the configured gains unless others are given."""
    estimated = config.driver.velocity == "estimated"
    pairs = zip(config.model.both, (gains or config.gains).both, strict=True)
    return [Loop(model, axis_gains, config.period, estimated) for model, axis_gains in pairs]


def stability_margin(config: Config, gains: Gains | None = None) -> float:
    """Return the smaller of the two axes' margins on the model."""
    return min(loop.stability_margin() for loop in loops(config, gains))
