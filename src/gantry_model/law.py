"""The cascade control law of one axis."""

import math

from gantry_core.schema import AxisGains


class Law:
    """Proportional on position, PI on velocity. `integral` is the summed velocity error, in metres."""

    def __init__(self, gains: AxisGains, period: float, force_limit: float) -> None:
        self._kp, self._kv, self._ki = gains.kp, gains.kv, gains.ki
        self._period, self._force_limit = period, force_limit
        self.integral = 0.0

    def force(self, position_ref: float, velocity_ref: float, position: float, velocity: float) -> float:
        """Advance one tick and return the clipped force in N. The integral holds while the force saturates."""
        error = self._kp * (position_ref - position) + velocity_ref - velocity
        integral = self.integral + self._period * error
        force = self._kv * (error + self._ki * integral)
        if abs(force) > self._force_limit:
            return math.copysign(self._force_limit, force)
        self.integral = integral
        return force

    def retune(self, gains: AxisGains, position_error: float) -> float:
        """Take new gains at rest. Return the velocity reference that, under them, leaves the force as it was."""
        integrated = self._kv * self._ki * self.integral
        before = self._kv * self._kp * position_error + integrated
        self._kp, self._kv, self._ki = gains.kp, gains.kv, gains.ki
        self.integral = integrated / (gains.kv * gains.ki) if gains.ki else 0.0
        return before / gains.kv - gains.kp * position_error - gains.ki * self.integral
