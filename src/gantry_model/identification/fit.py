"""Fit one axis: first as one mass, then as two, and keep the second only where the data bears it out."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import detrend

from gantry_core.arrays import AXES, Array
from gantry_core.errors import InputError
from gantry_core.schema import AxisModel, Config
from gantry_model.axis import resonance_hz
from gantry_model.identification.log import Log
from gantry_model.identification.search import Range, Search, Values
from gantry_model.identification.windows import Candidate, Windows, cut

_WORTHWHILE = 0.8  # a model must cut the held-out error to this share of a simpler one's
_OVERDAMPED = 0.7  # a damping ratio that leaves no peak
_VAGUE = 0.1  # a standard error beyond this share of the mass or the resonance: not found


@dataclass(frozen=True)
class Choices:
    known_masses: bool = False
    coulomb: bool = True
    delay: float | None = None  # s; overrides the log's
    window: float = 0.1  # s


@dataclass(frozen=True, eq=False)
class Fit:
    axis: str
    model: AxisModel  # for the parameter file: complete, whatever was found
    values: dict[str, float | None]  # by name, in SI units; None where the data shows nothing
    deviations: dict[str, float]  # standard errors, of the values that were fitted
    notes: tuple[str, ...]
    candidate: Candidate
    held_out: Windows
    errors: Array  # on the held-out windows
    errors_before: Array  # of the configured model there


class _Family:
    """Builds models from the values that force and load position can show.

    Those hold the total mass but not its split, and of the viscous friction's split very little. What changes on a
    machine is its payload and its drive's friction, so m1 and b2 stay as configured wherever the totals leave room.
    """

    def __init__(self, prior: AxisModel, start: Values, known_masses: bool) -> None:
        self._prior = prior
        self.keeps_m1 = known_masses or 0.1 < prior.m1 / start["mass"] < 0.8
        self.keeps_b2 = prior.b2 < 0.7 * start["viscous"]

    def __call__(self, values: Values) -> Candidate:
        prior, mass, viscous = self._prior, values["mass"], values["viscous"]
        m1 = min(prior.m1, (1 - 1e-6) * mass) if self.keeps_m1 else mass * prior.m1 / (prior.m1 + prior.m2)
        if "load_share" in values:
            b2 = viscous * values["load_share"]
        else:
            b2 = min(prior.b2, viscous) if self.keeps_b2 else viscous * prior.b2 / (prior.b1 + prior.b2 or 1)
        rigid = "resonance_hz" not in values
        k, c = prior.k, prior.c
        if not rigid:
            reduced, omega = m1 * (mass - m1) / mass, math.tau * values["resonance_hz"]
            k, c = reduced * omega**2, 2 * values["damping_ratio"] * reduced * omega
        model = AxisModel(m1=m1, m2=mass - m1, k=k, c=c, b1=max(viscous - b2, 0), b2=b2, coulomb=values["coulomb"])
        return Candidate(model, rigid, values["offset"], values["delay"])

    def derive(self, values: Values) -> Values:
        """Return the values together with the model's own."""
        return {**{name: values[name] for name in values if name != "load_share"}, **self(values).model.model_dump()}


def fit_axis(log: Log, config: Config, choices: Choices | None = None) -> Fit:
    """Raises InputError when the log cannot give the mass."""
    choices, prior = choices or Choices(), config.model.both[AXES.index(log.axis)]
    delay = log.delay if choices.delay is None else choices.delay
    fitted, held_out = cut(log, choices.window, delay).split()
    start, ranges, notes = _starting_point(fitted, prior, choices, delay)
    start = Search(fitted, _Family(prior, start, choices.known_masses), start, ranges).approach().values
    family = _Family(prior, start, choices.known_masses)
    # Forces that the model lacks are slow, and would hide the resonance. So it is sought where they cannot be seen.
    friction = {name: each for name, each in ranges.items() if name in ("viscous", "coulomb", "offset")}
    dynamic = {name: each for name, each in ranges.items() if name not in friction} | _resonance_ranges(log)
    resonant = _resonant(fitted.with_drift(), family, start, dynamic)
    stages = [(fitted, ranges)]
    if _shows_resonance(resonant, start, family, held_out.with_drift()):
        start = Search(fitted, family, resonant.values, friction).approach().values
        family = _Family(prior, start, choices.known_masses)  # one mass can misjudge the totals of two
        if choices.known_masses:
            start, dynamic = {**start, "load_share": 0.5}, {**dynamic, "load_share": Range(0, 1, 1)}
        steady = fitted.without_reversals().with_drift()
        # Where the reversals hold all the excitation, the steady windows alone would lose the mass.
        trials = [Search(each, family, start, dynamic).approach() for each in (steady, fitted.with_drift())]
        vague = [each.deviations(dict)["resonance_hz"] for each in trials]
        stages = [(steady if vague[0] < vague[1] else fitted.with_drift(), dynamic), (fitted, friction)]
    found, variances = start, Counter[str]()
    for windows, varied in stages:
        search = Search(windows, family, found, varied).approach().finish()
        found = search.values
        variances.update({name: deviation**2 for name, deviation in search.deviations(family.derive).items()})
    candidate = family(found)
    names = {name for _, varied in stages for name in varied}
    names |= {*["k", "c"] * (not candidate.rigid), *["b1", "b2"] * ("load_share" in names)}
    found = family.derive(found)
    deviations = {name: math.sqrt(variance) for name, variance in variances.items() if name in names}
    if not any(_explains(candidate, windows) for windows in (held_out, held_out.with_drift())):
        suspect = "the configured masses" if choices.known_masses else "the columns"
        raise InputError(
            " ".join([f"{log.name}: the force on {log.axis} does not explain its motion. Check {suspect}.", *notes])
        )
    if deviations.get("mass", 0) > _VAGUE * found["mass"]:
        raise InputError(
            f"{log.name} does not determine the mass of {log.axis} ({found['mass']:.3g} kg, give or take "
            f"{deviations['mass']:.2g}). Check the columns, and log moves that speed up and slow down."
        )
    model = candidate.model
    if candidate.rigid:
        model, note = _without_resonance(candidate, held_out.with_drift(), config.period)
        notes.insert(0, note)
    if not choices.known_masses:
        kept = "m1 is kept as configured" if family.keeps_m1 else "their configured ratio is kept"
        notes.append(f"Force and load position do not show how the mass splits into m1 and m2, so {kept}.")
    before = Candidate(prior, offset=candidate.offset, delay=candidate.delay)
    values = {"resonance_hz": None, "damping_ratio": None, **found, **model.model_dump()}
    errors = held_out.errors(candidate), held_out.errors(before)
    return Fit(log.axis, model, values, deviations, tuple(notes), candidate, held_out, *errors)


def _starting_point(
    windows: Windows, prior: AxisModel, choices: Choices, delay: float | None
) -> tuple[Values, dict[str, Range], list[str]]:
    """Return a guess from linear regression on force = M a + b v + Fc sign(v) + offset, integrated twice."""
    log, period, notes = windows.log, windows.log.period, []
    direction, force = windows.direction[windows.rows], log.force[windows.rows - round((delay or 0) / period)]
    once = np.cumsum(windows.position, axis=1) * period
    twice = [np.cumsum(np.cumsum(each, axis=1), axis=1) * period**2 for each in (direction, 1 + 0 * force, force)]
    *terms, target = (detrend(each).ravel() for each in (windows.position, once, *twice))
    sizes = np.linalg.norm(terms, axis=1).clip(1e-300)
    mass, viscous, coulomb, offset = np.linalg.lstsq(np.transpose(terms) / sizes, target, rcond=1e-6)[0] / sizes
    if not (np.ptp(force) > 0 and 1e-6 < mass < 1e9):
        raise InputError(
            f"{log.name}: the force on {log.axis} does not explain its motion. Check the columns; if force and "
            "position count in opposite directions, give --force-scale -1."
        )
    if choices.known_masses:
        if abs(mass / (prior.m1 + prior.m2) - 1) > 0.1:
            notes.append(f"The data suggests a mass near {mass:.3g} kg. Check model.{log.axis}.m1 and m2.")
        mass = prior.m1 + prior.m2
    start = {"mass": mass, "viscous": max(viscous, 0), "coulomb": prior.coulomb, "offset": 0.0, "delay": delay or 0.0}
    typical = float(force.std())
    ranges = {"viscous": Range(0, np.inf, mass)}
    if not choices.known_masses:
        ranges["mass"] = Range(mass / 10, mass * 10, mass)
    if choices.coulomb:
        start["coulomb"], ranges["coulomb"] = max(coulomb, 0), Range(0, np.inf, typical)
        if min((direction > 0.5).mean(), (direction < -0.5).mean()) > 0.02:
            start["offset"], ranges["offset"] = offset, Range(-np.inf, np.inf, typical)
        else:
            notes.append("The axis does not move both ways at speed, so any constant force counts as dry friction.")
    if delay is None:  # a measured force is centred on its sample, so it begins half a period before it
        ranges["delay"] = Range(-period, (windows.lead - 2) * period, period)
    return start, ranges, notes


def _resonance_ranges(log: Log) -> dict[str, Range]:
    nyquist = 0.5 / log.period
    return {"resonance_hz": Range(1.0, nyquist, nyquist / 10), "damping_ratio": Range(0, 2, 0.1)}


def _resonant(windows: Windows, family: _Family, rigid: Values, ranges: dict[str, Range]) -> Search:
    """Search from the two best of a grid of resonances, since the criterion has other minima."""
    grid = np.geomspace(2, 0.9 * ranges["resonance_hz"].high, 30).tolist()
    starts = [{**rigid, "resonance_hz": hz, "damping_ratio": ratio} for hz in grid for ratio in (0.03, 0.2)]
    starts.sort(key=lambda values: float(np.linalg.norm(windows.errors(family(values)))))
    return min((Search(windows, family, start, ranges).approach() for start in starts[:2]), key=lambda each: each.cost)


def _shows_resonance(search: Search, rigid: Values, family: _Family, held_out: Windows) -> bool:
    values, candidate = search.values, family(search.values)
    # Two masses have more freedom in their initial state, which must not count in their favour.
    rival = held_out.errors(family(rigid), start_as=candidate)
    return bool(
        np.linalg.norm(held_out.errors(candidate)) < _WORTHWHILE * np.linalg.norm(rival)
        and 1.1 < values["resonance_hz"] < 0.45 / held_out.log.period
        and values["damping_ratio"] < _OVERDAMPED
        and search.deviations(dict)["resonance_hz"] < _VAGUE * values["resonance_hz"]
    )


def _explains(candidate: Candidate, held_out: Windows) -> bool:
    """Return whether a model does clearly better than one too heavy for any force to move."""
    immovable = Candidate(candidate.model.model_copy(update={"m2": 1e30}), rigid=True)
    rival = held_out.errors(immovable, start_as=candidate)
    return bool(np.linalg.norm(held_out.errors(candidate)) < _WORTHWHILE * np.linalg.norm(rival))


def _without_resonance(rigid: Candidate, held_out: Windows, period: float) -> tuple[AxisModel, str]:
    """The model needs a k and a c. Keep the configured ones, unless the data speaks against them."""
    model, configured = rigid.model, replace(rigid, rigid=False)
    hz = resonance_hz(model)
    if np.linalg.norm(held_out.errors(configured)) < 1.02 * np.linalg.norm(held_out.errors(rigid, start_as=configured)):
        return model, f"The data shows no resonance, so k and c stay as configured, which puts one at {hz:.0f} Hz."
    reduced, omega = model.m1 * model.m2 / (model.m1 + model.m2), math.tau / period
    stiff = model.model_copy(update={"k": reduced * omega**2, "c": 2 * _OVERDAMPED * reduced * omega})
    return stiff, "The data shows no resonance: the axis is rigid in the band measured, and k and c are set to say so."
