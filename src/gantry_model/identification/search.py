"""Minimise the paper's criterion over some named values, and say how well each is determined."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares, minimize

from gantry_core.arrays import Array
from gantry_model.identification.windows import Candidate, Windows, criterion

Values = Mapping[str, float]
_STEP = 1e-6
_GROUPS = 16  # of neighbouring windows, whose errors are not independent


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    scale: float  # a typical size


class Search:
    """Varies the values named in `ranges`; the others stay as in `start`."""

    def __init__(
        self, windows: Windows, build: Callable[[Values], Candidate], start: Values, ranges: Mapping[str, Range]
    ) -> None:
        self._windows, self._build, self._start, self._names = windows, build, start, list(ranges)
        self._scales = np.array([each.scale for each in ranges.values()])
        self._bounds = np.array([(each.low, each.high) for each in ranges.values()]).T / self._scales
        self._point = np.clip([start[name] for name in ranges] / self._scales, *self._bounds)
        self._size = float(np.linalg.norm(windows.errors(build(self.values)))) or 1.0

    @property
    def values(self) -> Values:
        return self._values(self._point)

    @property
    def cost(self) -> float:
        return criterion(self._errors(self._point)) * self._size

    def _values(self, point: Array) -> Values:
        return {**self._start, **dict(zip(self._names, (point * self._scales).tolist(), strict=True))}

    def _errors(self, point: Array) -> Array:
        return self._windows.errors(self._build(self._values(point))).ravel() / self._size

    def approach(self) -> "Search":
        """Minimise the 2-norm alone. It is smooth, and its minimum lies close to the criterion's."""
        self._point = least_squares(self._errors, self._point, bounds=self._bounds, x_scale="jac", max_nfev=40).x
        return self

    def finish(self) -> "Search":
        """Minimise the whole criterion, in coordinates where the 2-norm's bowl is round."""
        size = float(np.linalg.norm(self._errors(self._point)))
        _, strengths, directions = np.linalg.svd(self._slopes(self._errors), full_matrices=False)
        steps = directions * np.minimum(0.02 * size / np.maximum(strengths, 1e-300), 0.1)[:, None]

        def place(shift: Array) -> Array:
            return np.clip(self._point + shift @ steps, *self._bounds)

        simplex = np.vstack([np.zeros(len(steps)), np.eye(len(steps))])
        options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": 1e-6 * size, "maxfev": 300}
        found = minimize(lambda x: criterion(self._errors(place(x))), simplex[0], method="Nelder-Mead", options=options)
        self._point = place(found.x)
        return self

    def _slopes(self, function: Callable[[Array], Array]) -> Array:
        inward = np.where(self._point + _STEP > self._bounds[1], -_STEP, _STEP)
        here = function(self._point)
        return np.column_stack([(function(self._point + step) - here) / step.sum() for step in np.diag(inward)])

    def deviations(self, derive: Callable[[Values], Values]) -> dict[str, float]:
        """Return the standard errors of what `derive` makes of the values.

        They come from leaving out one stretch of the log at a time, so they need no white noise. A value that no
        stretch says anything about would not move at all, so the usual least-squares errors set a floor.
        """
        jacobian, errors = self._slopes(self._errors), self._errors(self._point)
        groups = np.array_split(
            np.arange(len(errors)).reshape(len(self._windows), -1), min(_GROUPS, len(self._windows))
        )
        parts = [(jacobian[rows.ravel()], errors[rows.ravel()]) for rows in groups]
        information = jacobian.T @ jacobian
        information += np.diag(1e-12 * np.diag(information) + 1e-30)
        slope = jacobian.T @ errors
        shifts = np.array([np.linalg.solve(information - j.T @ j, slope - j.T @ e) for j, e in parts])
        left_out = np.atleast_2d(np.cov(shifts.T, bias=True)) * (len(parts) - 1)
        white = np.linalg.inv(information) * np.mean(errors**2)
        gradient = self._slopes(lambda point: np.array(list(derive(self._values(point)).values())))
        variances = np.max([np.diag(gradient @ each @ gradient.T) for each in (left_out, white)], axis=0)
        return dict(zip(derive(self.values), np.sqrt(np.abs(variances)).tolist(), strict=True))
