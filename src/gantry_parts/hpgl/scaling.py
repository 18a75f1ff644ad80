"""How an HPGL file's own units map to the plotter's."""

from dataclasses import dataclass


class PlotError(Exception):
    """An instruction is wrong. The reader adds the file and the line."""


@dataclass
class Scaling:
    """The window of SC is laid on the scaling points of IP, and RO turns the result."""

    unit: float  # m in one plotter unit
    turn: complex = 1
    first: complex = 0j  # the scaling point P1
    span: complex | None = None  # from there to P2, which otherwise depends on the plotter and its paper
    window: tuple[float, ...] = ()

    def set_points(self, numbers: list[float]) -> None:
        if len(numbers) not in (0, 2, 4):
            raise PlotError("IP takes no, two or four numbers.")
        self.first = complex(*numbers[:2])
        if len(numbers) != 2:
            self.span = complex(*numbers[2:]) - self.first if numbers else None

    def set_window(self, numbers: list[float]) -> None:
        by_factors = numbers[4:5] == [2]
        if len(numbers) not in (0, 4, 5, 7) or (
            numbers and 0 in (numbers[1] - numbers[0] * (not by_factors), numbers[3] - numbers[2] * (not by_factors))
        ):
            raise PlotError("SC should give a window with a width and a height.")
        self.window = tuple(numbers)

    def _factors(self) -> tuple[float, float, complex]:
        """Return the plotter units in one of the file's, in x and in y, and the place of the file's origin."""
        if not self.window:
            return 1.0, 1.0, 0j
        left, right, bottom, top, kind, x_share, y_share = [*self.window, *[0.0, 50.0, 50.0][len(self.window) - 4 :]]
        if kind == 2:
            return right, top, self.first - complex(left * right, bottom * top)
        if self.span is None:
            raise PlotError(
                "SC scales the plot to the plotter's paper, so its size is not known. Add IP, or export it unscaled."
            )
        x, y, spare = self.span.real / (right - left), self.span.imag / (top - bottom), 0j
        if kind == 1 and x and y:  # the same in both, with the room that is left over shared out
            least = min(abs(x), abs(y))
            spare = complex(
                self.span.real * (1 - least / abs(x)) * x_share, self.span.imag * (1 - least / abs(y)) * y_share
            )
            x, y = least * x / abs(x), least * y / abs(y)
        if not x or not y:
            raise PlotError("IP's two points should differ in x and in y.")
        return x, y, self.first + spare / 100 - complex(left * x, bottom * y)

    def vector(self, given: complex) -> complex:
        x, y, _ = self._factors()
        return complex(given.real * x, given.imag * y) * self.turn * self.unit

    def point(self, given: complex) -> complex:
        return self.vector(given) + self._factors()[2] * self.turn * self.unit

    def own(self, vector: complex) -> complex:
        """Return a vector of the plane in the file's units."""
        x, y, _ = self._factors()
        vector /= self.turn * self.unit
        return complex(vector.real / x, vector.imag / y)
