"""Shorten a route by iterated local search: 2-opt, Or-opt and a new choice of starts.

It is a travelling salesman's problem with groups and precedence. General routing solvers need a matrix of all pairs of
starts, which thousands of contours outgrow. Work is counted, never timed, so a part always gets the same order.
"""

import random
from collections import deque
from collections.abc import Iterable

import numpy as np
from scipy.spatial import KDTree

from gantry_core.arrays import Array
from gantry_parts.order.problem import Problem
from gantry_parts.order.route import Route

_NEIGHBOURS = 6
_LONGEST_SHIFT = 3  # contours
_ROUNDS = 3
_KICKS_EACH, _MOST_KICKS = 3, 300  # in a round: for each contour, and in all
_KICK_SPAN = 12  # contours
_GAIN = 1e-9  # s: less is rounding


def shortest(problem: Problem) -> Route:
    """Start from the better of a greedy order and a tour of the innermost contours, with the others cut on the way."""
    routes = [Route(problem, problem.greedy())]
    if all(before < after for before, after in problem.pairs):
        routes.append(Route(problem, list(range(len(problem)))))
    inner = [contour for contour, waits in enumerate(problem.predecessors) if not waits]
    if 1 < len(inner) < len(problem):
        tour = _improve(Route(part := problem.among(inner), part.greedy()), rounds=1)
        routes.append(Route(problem, problem.completed([inner[index] for index in tour.order])))
    return _improve(min(routes, key=lambda route: route.total), _ROUNDS)


def _improve(route: Route, rounds: int) -> Route:
    chance, count = random.Random(0), len(route.problem)
    for _ in range(rounds):
        descent = _Descent(route)
        descent.run(range(route.nowhere))
        for _ in range(min(_KICKS_EACH * count, _MOST_KICKS)):
            saved, total = route.save(), route.total
            first = 2 * chance.randrange(count) + 1
            last = min(first + 2 * chance.randrange(_KICK_SPAN) + 1, route.nowhere)
            link = chance.choice(
                [last + 2 * chance.randint(1, _KICK_SPAN), first - 1 - 2 * chance.randint(1, _KICK_SPAN)]
            )
            descent.run(route.shift(first, last, min(max(link, 0), route.nowhere), backwards=False))
            if route.total > total:
                route.restore(saved)
        _restart_elsewhere(route)
        route.choose_ways(route.order)
    return route


class _Descent:
    """Make the moves that join an end to one of its near neighbours, until none gains."""

    def __init__(self, route: Route) -> None:
        self._route = route
        points, travel = np.array(route.points[: route.nowhere]), route.problem.travel
        scaled = travel.scaled(points)
        near = KDTree(scaled).query(scaled, k=min(2 * _NEIGHBOURS + 2, len(points)), p=np.inf)[1]
        self._near = [
            sorted((time, other) for time, other in zip(times, others, strict=True) if other >> 1 != end >> 1)
            for end, (times, others) in enumerate(
                zip(travel.times(points[near] - points[:, None]).tolist(), near.tolist(), strict=True)
            )
        ]

    def run(self, ends: Iterable[int]) -> None:
        queue = deque(dict.fromkeys(ends))
        waiting = set(queue)
        while queue:
            waiting.remove(end := queue.popleft())
            for touched in self._move(end) if end < self._route.nowhere else ():
                if touched not in waiting:
                    waiting.add(touched)
                    queue.append(touched)

    def _move(self, end: int) -> list[int]:
        route = self._route
        ends, places, costs, time = route.ends, route.places, route.costs, route.time
        place, cost = places[end], costs[end]
        linked, inwards = ends[place ^ 1], 1 if place % 2 else -1
        stretches: list[tuple[int, float]] = []  # the far place of each that begins at `end`, and the gain of its going
        for step, other in self._near[end]:
            if step >= cost:
                break
            at = places[other]
            beyond, gain = ends[at ^ 1], costs[other] - step
            alike = (at - place) % 2 == 0  # both are entries, or both exits
            gains = alike and gain + cost - time(linked, beyond) > _GAIN
            if gains and (touched := route.reverse(min(at, place) | 1, max(at, place) & ~1)):
                return touched
            if not stretches:
                for far in range(place + inwards, place + 2 * _LONGEST_SHIFT * inwards + inwards, 2 * inwards):
                    if 0 < far <= route.nowhere:
                        stretches.append((far, cost + costs[ends[far]] - time(linked, ends[far ^ 1])))
            for far, freed in stretches:
                first, last = (place, far) if inwards > 0 else (far, place)
                if first - 1 <= at <= last + 1:
                    break
                gains = gain + freed > _GAIN and gain + freed - time(ends[far], beyond) > _GAIN
                if gains and (touched := route.shift(first, last, at & ~1, backwards=alike)):
                    return touched
        return []


def _restart_elsewhere(route: Route) -> None:
    """Move single contours into links near any of their starts. A large outline passes close to many."""
    problem, travel = route.problem, route.problem.travel
    ends, places, costs = (np.array(each) for each in (route.ends, route.places, route.costs))
    points, own = np.array(route.points), np.arange(len(problem))

    def times(to: Array, others: Array) -> Array:
        return np.where(others < route.nowhere, travel.times(to - points[others]), 0)

    first = np.minimum(places[2 * own], places[2 * own + 1])
    before, after = ends[first - 1], ends[first + 2]
    bypass = np.where(before < route.nowhere, times(points[before], after), 0)
    freed = costs[before] + costs[after] + route.extras - bypass
    tree = KDTree(travel.scaled(points[: route.nowhere]))
    near = tree.query(travel.scaled(problem.entries.ravel()), k=min(4, route.nowhere), p=np.inf)[1]
    links = places[near].reshape(*problem.entries.shape, -1) & ~1
    earliest, latest = np.zeros(len(own), int), np.full(len(own), route.nowhere)
    for earlier, later in problem.pairs:
        earliest[later], latest[earlier] = max(earliest[later], first[earlier]), min(latest[earlier], first[later])
    added = times(problem.entries[..., None], ends[links]) + times(problem.exits[..., None], ends[links + 1])
    added += problem.extras[..., None] - costs[ends[links]]
    added[
        (links < earliest[:, None, None])
        | (links > latest[:, None, None])
        | (np.abs(links - first[:, None, None]) == 1)
    ] = np.inf
    way, which = np.divmod(added.reshape(len(own), -1).argmin(axis=1), links.shape[2])
    gains, changed = freed - added[own, way, which], set[int]()
    for contour in np.argsort(-gains, kind="stable")[: (gains > _GAIN).sum()].tolist():
        link = links[contour, way[contour], which[contour]]
        involved = {contour, *(int(end) >> 1 for end in (before[contour], after[contour], ends[link], ends[link + 1]))}
        if not involved & changed:
            place = min(route.places[2 * contour], route.places[2 * contour + 1])
            if route.shift(place, place + 1, route.places[ends[link]], backwards=False):
                changed |= involved
