"""Split lines of G-code into words, with their parameters and expressions worked out."""

import math
import operator
import re
from collections.abc import Callable

from gantry_parts.reading import MAX_NESTING

Word = tuple[str, float]
_DECIMAL = r"(?:\d+\.?\d*|\.\d+)"
_PLAIN_WORD = re.compile(rf"([A-Z]) *([-+]?{_DECIMAL})")
_PLAIN_LINE = re.compile(rf"(?:[A-DF-Z] *[-+]?(?>{_DECIMAL}) *)*+")
_OPERATORS: dict[str, tuple[int, Callable[[float, float], float]]] = {
    "**": (3, math.pow),
    "*": (2, operator.mul),
    "/": (2, operator.truediv),
    "MOD": (2, operator.mod),
    "+": (1, operator.add),
    "-": (1, operator.sub),
}
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "ABS": abs,
    "SQRT": math.sqrt,
    "EXP": math.exp,
    "LN": math.log,
    "FIX": math.floor,
    "FUP": math.ceil,
    "ROUND": lambda value: math.copysign(math.floor(abs(value) + 0.5), value),
    "SIN": lambda degrees: math.sin(math.radians(degrees)),
    "COS": lambda degrees: math.cos(math.radians(degrees)),
    "TAN": lambda degrees: math.tan(math.radians(degrees)),
    "ASIN": lambda value: math.degrees(math.asin(value)),
    "ACOS": lambda value: math.degrees(math.acos(value)),
    "ATAN": lambda value: math.degrees(math.atan(value)),
}


class BlockError(Exception):
    """One line is wrong. The reader adds the file and the line."""


def strip_comments(line: str) -> str:
    if "(" not in line:
        return line.partition(";")[0].strip()
    kept, depth = [], 0
    for part in re.split(r"([();])", line):
        if part == ";" and not depth:
            break
        if part == "(" or (part == ")" and depth):
            depth += 1 if part == "(" else -1
        elif not depth:
            kept.append(part)
    if depth and ")" in line:  # comments do not nest on most controllers, so the first `)` closed this one
        return re.sub(r"\([^)]*\)?", " ", line).partition(";")[0].strip()
    return " ".join(kept).strip()


class Words:
    """Remembers the program's parameters from line to line."""

    def __init__(self) -> None:
        self._parameters: dict[str, float] = {}
        self._text, self._at, self._number = "", 0, _DECIMAL

    def split(self, code: str) -> list[Word]:
        """Return the words of one line that has no comments."""
        code = code.replace("\t", " ")
        upper = code.upper()
        if _PLAIN_LINE.fullmatch(upper):
            return [(letter, float(number)) for letter, number in _PLAIN_WORD.findall(upper)]
        if re.match(r"(N *\d+ *)?(O *(\d++|<[^>]*>) *[A-Z]{2}|IF|WHILE|GOTO|CALL|REPEAT)", upper):
            raise BlockError("subroutines, loops and branches are not run. Post the program without them.")
        if re.fullmatch(r"O *<[^>]*>", upper):
            return []
        # Scripts print small numbers as 1e-05, while printers use E as an axis. Spacing or case tells them apart.
        spaced = re.search(r"[\d.] +[A-DF-Z]", upper) or (re.search(r"[XY]", code) and "e" in code)
        self._number = rf"{_DECIMAL}(?:E[-+]?\d+(?![\d.]))?" if spaced else _DECIMAL
        self._text, self._at = re.sub(r"\*\d+$", "", upper) if upper.startswith("N") and "#" not in upper else upper, 0
        words, assigned = [], {}
        try:
            while not self._take(r"$"):
                if self._take("#"):
                    name = self._name(0)
                    self._expect("=")
                    assigned[name] = self._sum(0, 0)
                else:
                    words.append((self._expect(r"[A-Z]"), self._value(0)))
        except (ArithmeticError, ValueError) as error:
            raise BlockError(f"an expression cannot be worked out ({error}).") from None
        self._parameters |= assigned  # they take effect after the line
        return words

    def _take(self, pattern: str) -> re.Match[str] | None:
        if match := re.compile(f" *+({pattern})").match(self._text, self._at):
            self._at = match.end()
        return match

    def _expect(self, pattern: str) -> str:
        if match := self._take(pattern):
            return match[1]
        if re.match(r",\d", self._text[self._at :]):
            raise BlockError(f"`{self._text[:60]}` has a number with a decimal comma. Write a point.")
        if re.match(r" *, *[RCA]", self._text[self._at :]):
            raise BlockError("corner rounding and chamfers (,R and ,C) are not applied. Post them as arcs and lines.")
        raise BlockError(f"`{self._text[:60]}` is not G-code that can be read. Mend it, or make it a (comment).")

    def _name(self, depth: int) -> str:
        named = self._take(r"<[^>]*>")
        return named[1].replace(" ", "") if named else f"{self._value(depth + 1):g}"

    def _value(self, depth: int) -> float:
        if depth > MAX_NESTING:
            raise BlockError(f"an expression is nested more deeply than the limit of {MAX_NESTING}.")
        if sign := self._take(r"[-+]"):
            return self._value(depth + 1) * (-1 if sign[1] == "-" else 1)
        if self._take("#"):
            if (name := self._name(depth)) not in self._parameters:
                raise BlockError(f"the parameter #{name} has no value in this file. Set it above this line.")
            return self._parameters[name]
        if self._take(r"\["):
            value = self._sum(0, depth + 1)
            self._expect(r"\]")
            return value
        if function := self._take(rf"(?:{'|'.join(_FUNCTIONS)})(?= *\[)"):
            value = self._value(depth + 1)
            if function[1] == "ATAN" and self._take(r"/(?= *\[)"):
                return math.degrees(math.atan2(value, self._value(depth + 1)))
            return _FUNCTIONS[function[1]](value)
        return float(self._expect(self._number))

    def _sum(self, above: int, depth: int) -> float:
        """Return the value of the terms whose operators bind more tightly than rank `above`."""
        value = self._value(depth)
        tighter = "|".join(re.escape(name) for name, (rank, _) in _OPERATORS.items() if rank > above)
        while tighter and (found := self._take(tighter)):
            rank, apply = _OPERATORS[found[1]]
            value = apply(value, self._sum(rank, depth + 1))
        return value
