"""Generate random G-code programs that use what LinuxCNC's dialect offers and the reader applies."""

import math
import random


class Writer:
    """Arcs and polar moves are written in forms that are valid wherever the tool is, so it need not be tracked."""

    def __init__(self, seed: int) -> None:
        self._random = random.Random(seed)
        self.inch = seed % 5 == 4
        self._size = 1 if self.inch else 25
        self._labels = 0
        self._calls: list[str] = []

    def program(self) -> str:
        subroutines, numbered = [], []
        for number in range(self._random.randrange(3)):
            body = ["M73", "#<own> = [#1 + #2]", *self._body(1), "G1 X[#<own> / 3]"]
            subroutines += [f"o<part {number}> sub", *body, f"o<part {number}> endsub [#1 * 2]"]
            self._calls.append(f"o<part {number}> call [{self._number()}] [#31]\n#32 = #<_value>")
        for number in range(1000, 1000 + self._random.randrange(2)):
            numbered += [f"O{number}", *self._body(2), "M99"]
            self._calls.append(f"M98 P{number} L{self._random.randrange(3)}")
        offsets = [f"G10 L2 P{system} X{self._number()} Y{self._number()}" for system in (2, 3)]
        head = ["G20" if self.inch else "G21", "G17 G90 F100", "#31 = 1.5 #32 = -2 #<_wide> = 0.7", *offsets]
        body = [line for _ in range(3) for line in self._body(0)]
        return "\n".join([*subroutines, *head, "G0 X0 Y0 Z0", *body, "G1 X1 Y2", "G1 X2 Y1", "M2", *numbered, ""])

    def _number(self, least: float = -1) -> str:
        return f"{self._random.uniform(least, 1) * self._size:.3f}"

    def _expression(self, depth: int = 0) -> str:
        pick = self._random.choice
        if depth > 1 or self._random.random() < 0.3:
            return pick([self._number(), self._number(), "#31", "#32", "#<_wide>", "-#[30 + 1]", "#<_x>", "#5421"])
        one, other = self._expression(depth + 1), self._expression(depth + 1)
        return pick(
            [
                f"[{one} + {other} * 0.5 - 1]",
                f"[{one} MOD {pick(['3.1', '-2.3'])}]",
                f"[{one} / [2 + SIN[{other} * 40]]]",
                f"[{pick(['FIX', 'FUP', 'ROUND', 'ABS'])}[{one} + 0.01234]]",
                f"[SQRT[ABS[{one}] + 1] ** 2 ** 0.5]",
                f"[ATAN[{one} + 0.01234]/[{other} + 0.01234] / 90]",
                f"[{one} GT {other} + 0.01234 {pick(['AND', 'OR', 'XOR'])} 1 + 1 EQ 2]",
            ]
        )

    def _axes(self, value=None) -> str:
        letters = self._random.choice(["X", "Y", "XY", "XY", "XY"])
        return " ".join(letter + (value or self._number)() for letter in letters)

    def _body(self, depth: int) -> list[str]:
        kinds = [self._line] * 5 + [self._arc] * 2 + [self._setting] * 3 + [self._flow] * 2 * (depth < 2)
        return [line for _ in range(self._random.randint(2, 6)) for line in self._random.choice(kinds)(depth)]

    def _line(self, depth: int) -> list[str]:
        pick, angle = self._random.choice, f"{self._random.uniform(-360, 360):.2f}"
        return pick(
            [
                [f"{pick(['G0', 'G1', 'G1'])} {self._axes()}"],
                [f"G1 {self._axes(self._expression)} Z{self._number()}"],
                [f"G91 G1 {self._axes()}", self._axes(), "G90"],
                [f"G1 @{self._number(0.5)} ^{angle}", "G91 ^35", f"@{self._number(0)}", "G90"],
                ["G1", f"{pick(['M62 P1', 'M63 P0', 'M67 E0 Q5', 'M68E1Q0', 'M3 $0 S10', 'M5 $0'])} {self._axes()}"],
                [f"G1 {self._axes()}", f"G4 P0.1 {self._axes()}"],
            ]
        )

    def _arc(self, depth: int) -> list[str]:
        pick, radius = self._random.choice, self._random.uniform(0.05, 0.5) * self._size
        first, last = (self._random.uniform(0, math.tau) for _ in range(2))
        centre = radius * math.cos(first), radius * math.sin(first)
        end = centre[0] + radius * math.cos(last), centre[1] + radius * math.sin(last)
        plane, axes, offsets = pick([("G17", "XY", "IJ")] * 3 + [("G18", "XZ", "IK"), ("G19", "YZ", "JK")])
        to = " ".join(f"{letter}{value:.7f}" for letter, value in zip(axes, end, strict=True))
        about = " ".join(f"{letter}{value:.7f}" for letter, value in zip(offsets, centre, strict=True))
        turn = pick(["G2", "G3"])
        arc = pick([f"{to} {about}", f"{to} {about} P2", about, f"{to} R{pick([1, -1]) * radius * 1.1:.5f}"])
        spline = f"G5 {self._axes()} I{self._number()} J{self._number()} P{self._number()} Q{self._number()}"
        return pick(
            [[f"{plane} G91 {turn} {arc}", "G17 G90"]] * 5
            + [[f"G0 X0 Y{radius:.4f}", f"G90.1 {turn} X{radius:.4f} Y0 I0 J0", "G91.1"]]
            + [["G91 G0 X0.1", spline, "G0 X0.1", "G1 Y0.1", "G90"]]
        )

    def _setting(self, depth: int) -> list[str]:
        pick = self._random.choice
        return pick(
            [
                [f"{pick(['G92', 'G52'])} {self._axes()}"],
                [pick(["G92.1", "G92.2", "G92.3"])],
                [pick(["G54", "G55", "G56"])],
                [f"G10 L2 P{self._random.randrange(4)} {self._axes()}"],
                [
                    f"G10 L2 P{self._random.randrange(4)} R{pick([30, -115.5, 0])}",
                    *pick([[], ["G0 X1 Y2"], ["G0 X0 Y0"]]),
                ],
                [f"G10 L20 P{self._random.randrange(4)} {self._axes()}"],
                [f"#{pick(['31', '32', '<_wide>'])} = [{self._expression()} MOD 7.7]"],
                ["M70", f"G91 G55 G1 {self._axes()}", "M72"] if depth == 0 else ["G90"],
                [pick(["G28", "G30", "G28.1", f"G53 G0 {self._axes()}"])],
            ]
        )

    def _flow(self, depth: int) -> list[str]:
        self._labels += 1
        o, count = f"o{self._labels}", f"#<n{self._labels}>"
        body, step = self._body(depth + 1), f"{count} = [{count} + 1]"
        # rs274 departs from its manual after `break` in a `while` loop and after `continue` in a `do` loop: either
        # changes how often some later loop runs. So those two are left to the tests.
        skip, leave = ([f"{o}000 if [{count} EQ 2]", f"{o} {word}", f"{o}000 endif"] for word in ("continue", "break"))
        test, other = (f"[{self._expression()} GT 0.01234]" for _ in range(2))
        branches = [f"{o} elseif {other}", *self._line(depth), f"{o} else", *self._line(depth)]
        return self._random.choice(
            [
                [f"{count} = 0", f"{o} while [{count} LT 3]", step, *skip, *body, f"{o} endwhile"],
                [f"{count} = 0", f"{o} do", step, *leave, *body, f"{o} while [{count} LE 2]"],
                [f"{o} repeat [{self._random.randrange(4)}]", *body, f"{o} endrepeat"],
                [f"{o} if {test}", *body, *branches, f"{o} endif"],
                [self._random.choice(self._calls)] if self._calls and depth == 0 else body,
            ]
        )
