"""An order of contours that can be rearranged quickly, and only in ways that the precedence allows."""

from array import array

import numpy as np

from gantry_core.arrays import Array
from gantry_parts.order.problem import Problem

_BATCH = 1000  # links whose tables of times are made at once


class Route:
    """Contour i has ends 2 i and 2 i + 1. `ends` lists all in the order of cutting, between two that stand for nowhere.

    Places 2 k and 2 k + 1 of that list are joined by travel: a link. A contour is entered at an odd place.
    """

    def __init__(self, problem: Problem, order: list[int]) -> None:
        self.problem, self.nowhere = problem, 2 * len(problem)
        self.ends = array("q", bytes(8 * (self.nowhere + 2)))
        self.places = array("q", self.ends)
        self.costs = array("d", bytes(8 * (self.nowhere + 2)))  # of the link at each end
        # NumPy moves long stretches quickly, while single items are quicker to read from the arrays underneath.
        self._ends, self._places, self._costs = map(np.asarray, (self.ends, self.places, self.costs))
        self.points: list[complex] = []
        self.extras = np.zeros(len(problem))
        self._free = not problem.pairs and not problem.one_way.any()
        self.choose_ways(np.array(order))

    @property
    def order(self) -> Array:
        return self._ends[1:-1:2] // 2

    @property
    def total(self) -> float:
        return float(self._costs.sum() / 2 + self.extras.sum())

    def save(self) -> tuple[Array, ...]:
        return self._ends.copy(), self._places.copy(), self._costs.copy()

    def restore(self, saved: tuple[Array, ...]) -> None:
        self._ends[:], self._places[:], self._costs[:] = saved

    def choose_ways(self, order: Array) -> None:
        """Take an order, with the best start or direction of every contour for it, by dynamic programming."""
        problem = self.problem
        entries, exits, extras = problem.entries[order], problem.exits[order], problem.extras[order]
        best, choices = extras[0], []
        for first in range(0, len(order) - 1, _BATCH):
            last = min(first + _BATCH, len(order) - 1)
            tables = problem.travel.times(entries[first + 1 : last + 1, :, None] - exits[first:last, None, :])
            for table in tables + extras[first + 1 : last + 1, :, None]:
                table += best
                choices.append(table.argmin(axis=1))
                best = table.min(axis=1)
        ways = [best.argmin()]
        for choice in reversed(choices):
            ways.append(choice[ways[-1]])
        chosen = np.arange(len(order)), np.array(ways[::-1])
        points = np.zeros(self.nowhere + 2, complex)
        points[2 * order], points[2 * order + 1], self.extras[order] = entries[chosen], exits[chosen], extras[chosen]
        self.points = points.tolist()
        self._write(0, np.r_[self.nowhere, (2 * order[:, None] + [0, 1]).ravel(), self.nowhere + 1])
        self._costs[:] = 0
        self._costs[self._ends[2:-2]] = np.repeat(problem.travel.times(entries[chosen][1:] - exits[chosen][:-1]), 2)

    def time(self, end: int, other: int) -> float:
        if end >= self.nowhere or other >= self.nowhere:
            return 0.0
        return self.problem.travel.time(self.points[end] - self.points[other])

    def _write(self, first: int, ends: Array) -> None:
        self._places[ends] = np.arange(first, first + len(ends))
        self._ends[first : first + len(ends)] = ends

    def relink(self, *places: int) -> list[int]:
        """Time the links at some places again, and return their ends."""
        touched = []
        for place in places:
            end, other = self.ends[place], self.ends[place ^ 1]
            self.costs[end] = self.costs[other] = self.time(end, other)
            touched += [end, other]
        return touched

    def _reversible(self, first: int, last: int) -> bool:
        problem, places = self.problem, self.places
        return self._free or not any(
            problem.one_way[end >> 1] or any(places[2 * after] <= last for after in problem.successors[end >> 1])
            for end in self.ends[first:last:2]
        )

    def reverse(self, first: int, last: int) -> list[int]:
        """Reverse the contours from place `first` to place `last`. Return the ends of the new links, or none."""
        if not self._reversible(first, last):
            return []
        self._write(first, self._ends[last : first - 1 : -1].copy())
        return self.relink(first, last)

    def shift(self, first: int, last: int, link: int, backwards: bool) -> list[int]:
        """Move the contours from place `first` to place `last` into the link that begins at the even place `link`."""
        onwards = link > last
        low, high = (last + 1, link) if onwards else (link + 1, first - 1)
        bound = self.problem.successors if onwards else self.problem.predecessors
        blocked = not self._free and any(
            low <= self.places[2 * other] <= high for end in self.ends[first:last:2] for other in bound[end >> 1]
        )
        if low > high or blocked or (backwards and not self._reversible(first, last)):
            return []
        moved, passed = self._ends[first : last + 1][:: -1 if backwards else 1], self._ends[low : high + 1]
        if onwards:
            self._write(first, np.concatenate([passed, moved]))
            return self.relink(first, first + len(passed), link)
        self._write(low, np.concatenate([moved, passed]))
        return self.relink(low, low + len(moved), last)
