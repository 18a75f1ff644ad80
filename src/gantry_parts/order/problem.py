"""What an order may choose for each contour, and the first orders that a search starts from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from gantry_core.arrays import Array
from gantry_parts.order.travel import Travel

_FEW = 150  # contours: looking at each is quicker than asking a tree


@dataclass(frozen=True, eq=False)
class Problem:
    """Each contour offers the same number of ways to be cut, some repeated. Arrays are (contours, ways)."""

    travel: Travel
    entries: Array
    exits: Array
    extras: Array  # s that a way adds to the cut itself
    one_way: Array  # (contours,): it may not be reversed
    pairs: list[tuple[int, int]]  # (before, after)

    def __len__(self) -> int:
        return len(self.entries)

    @cached_property
    def successors(self) -> list[list[int]]:
        return self._grouped(self.pairs)

    @cached_property
    def predecessors(self) -> list[list[int]]:
        return self._grouped([(after, before) for before, after in self.pairs])

    def _grouped(self, pairs: list[tuple[int, int]]) -> list[list[int]]:
        groups: list[list[int]] = [[] for _ in range(len(self))]
        for key, value in pairs:
            groups[key].append(value)
        return groups

    def among(self, contours: list[int]) -> "Problem":
        """Return the problem of some contours alone, none of which has to wait for another."""
        entries, exits, extras = self.entries[contours], self.exits[contours], self.extras[contours]
        return Problem(self.travel, entries, exits, extras, self.one_way[contours], [])

    def completed(self, order: list[int]) -> list[int]:
        """Cut each contour that `order` lacks as soon as it may be."""
        waits, whole, stack = [len(each) for each in self.predecessors], [], order[::-1]
        while stack:
            whole.append(contour := stack.pop())
            for after in self.successors[contour]:
                waits[after] -= 1
                if not waits[after]:
                    stack.append(after)
        return whole

    def greedy(self) -> list[int]:
        """Go each time to the nearest contour that may be cut."""
        count, ways = self.entries.shape
        points, exits = self.travel.scaled(self.entries.ravel()), self.travel.scaled(self.exits.ravel())
        waits = np.array([len(each) for each in self.predecessors])
        ready, here = set(np.flatnonzero(waits == 0).tolist()), points[0]
        order: list[int] = []
        held, tree = np.arange(len(points)), KDTree(points)
        while ready:
            if len(held) > 2 * ways * (count - len(order)):
                held = held[waits[held // ways] >= 0]
                tree = KDTree(points[held])
            found = held[:0]
            for most in (2 * ways, 16 * ways, 128 * ways) if len(ready) > _FEW else ():
                near = held[tree.query(here, k=min(most, len(held)), p=np.inf)[1]]
                if len(found := near[waits[near // ways] == 0]):
                    break
            if not len(found):
                every = (np.array(sorted(ready))[:, None] * ways + np.arange(ways)).ravel()
                found = every[[np.abs(points[every] - here).max(axis=1).argmin()]]
            contour, here = int(found[0]) // ways, exits[found[0]]
            order.append(contour)
            ready.remove(contour)
            waits[contour] = -1
            for after in self.successors[contour]:
                waits[after] -= 1
                if not waits[after]:
                    ready.add(after)
        return order
