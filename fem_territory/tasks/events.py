"""Applying a scenario's events to the densities of a run."""

import math
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csc_array, hstack

from fem_territory.analysis.owner import TIE, alive
from fem_territory.fem.coefficients import held_at_zero
from fem_territory.fem.problem import Problem, Whole
from fem_territory.habitat.crossings import compartments
from fem_territory.habitat.footprints import footprint
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError, suggestion
from fem_territory.runtime.parallel import from_root, largest, on_root, summed
from fem_territory.scenario import Event
from fem_territory.scenario.events import AT_ONCE

type Ledger = list[dict[str, Any]]
"""For each event, what it has done so far, as the summary gives it."""

_GROUPS = ("prey", "packs")


def with_newcomers(problem: Problem, y: Floats, cut: float) -> Floats:
    """The start, with an empty field for each pack that only events name. Collective."""
    if not problem.scenario.events:
        return y
    founders = from_root(problem.comm, lambda: _founders(problem))
    if not (more := len(founders) - len(problem.names)):
        return y
    whole: Whole | None = problem.gather(y)
    if whole is not None:
        whole = hstack([csc_array(whole), csc_array((whole.shape[0], more))], format="csc")
    problem.regroup(founders)
    return problem.adopt(whole, cut)


def _founders(problem: Problem) -> dict[str, int]:
    assert problem.founding is not None
    own = {name: k for k, name in enumerate(problem.founding.names)}
    found = dict(problem.founders or own)
    known, events = own | found, problem.scenario.events
    for k, event in enumerate(events):
        if event.like is not None:
            if event.like not in known:
                raise InputError(
                    f"events.{k}.like: there is no pack {event.like!r}; "
                    f"{suggestion(event.like, known)}"
                )
            known.setdefault(event.target, known[event.like])
    for k, event in enumerate(events):
        if (name := event.target) in _GROUPS:
            continue
        if name in known:
            found[name] = known[name]
        elif not (problem.splits and re.fullmatch(r"pack_\d+", name)):  # It may yet be born.
            new = f' (a new pack needs like = "{next(iter(known))}")' * (event.add is not None)
            raise InputError(
                f"events.{k}.target: there is no pack {name!r}{new}; "
                f"{suggestion(name, [*_GROUPS, *known])}"
            )
    return found


def check_places(problem: Problem) -> list[Floats]:
    """The `footprint` of each event on this rank's nodes, with any notes told. Collective."""

    def whole(key: str, event: Event) -> Floats:
        assert problem.habitat is not None
        nodes = problem.space.whole
        held = held_at_zero(nodes, problem.habitat)
        kind = int(event.target != "prey")
        closed = np.zeros(len(nodes), bool) if held is None else held[:, kind]
        parts = compartments(nodes, problem.habitat.crossings, kind)
        found = footprint(event, nodes, closed, parts, key)
        problem.notes += [note for note in found.notes if note not in problem.notes]
        return found.values

    return [
        problem.space.scatter(on_root(problem.comm, partial(whole, f"events.{k}", event)))
        for k, event in enumerate(problem.scenario.events)
    ]


class Events:
    """The ``ledger`` counts each event as it is applied, and that count alone says when it comes
    next. So a checkpoint that holds the ledger repeats none, and skips none.

    Making one is collective, as is `apply`.

    Attributes:
        listed: those of the scenario.
    """

    def __init__(self, problem: Problem, ledger: Ledger) -> None:
        self._problem, self.listed, self.ledger = problem, problem.scenario.events, ledger
        self._places = check_places(problem)
        ledger[:] = ledger or [
            {"target": event.target, "count": 0, "removed": 0.0, "added": 0.0, "by_name": {}}
            for event in self.listed
        ]
        self._plan()

    def _plan(self) -> None:
        rows = zip(self.listed, self.ledger, strict=True)
        self._times = [event._time_after(row["count"]) for event, row in rows]
        self._next = min(self._times, default=math.inf)

    @property
    def go_on(self) -> bool:
        """Whether any is to come. Then no state lasts, not even that of a pack alone."""
        pairs = zip(self.listed, self._times, strict=True)
        return any(time < math.inf and (event.remove or event.add) for event, time in pairs)

    def stop(self, until: float) -> float:
        """Where the next step must end. It leaves no sliver of rounding before ``until``."""
        return until if until <= self._next * AT_ONCE else self._next

    def are_due(self, time: float) -> bool:
        return self._next <= time * AT_ONCE

    def snapped(self, time: float) -> float:
        """The time of an event that only rounding parts from this one, or else this one."""
        for event in self.listed:
            count = max(round((time - event.time) / event.every), 0) if event.every else 0
            if time / AT_ONCE <= (near := event._time_after(count)) <= time * AT_ONCE:
                return near
        return time

    @property
    def awaited(self) -> set[str]:
        """The targets of releases that are to come."""
        pairs = zip(self.listed, self._times, strict=True)
        return {event.target for event, time in pairs if event.add and time < math.inf}

    def apply(self, time: float, states: list[Floats], cut: float, least: float) -> list[Floats]:
        """These densities after all that is due, in the order written, perhaps in another layout.

        The ledger is of the first. ``least`` is the density of a living pack.
        """
        problem, names = self._problem, ("prey", *self._problem.names)
        for k, (event, row) in enumerate(zip(self.listed, self.ledger, strict=True)):
            if self._times[k] > time * AT_ONCE:
                continue
            row["count"] += 1
            chosen = np.array([event.target == one for one in names])
            if event.target in _GROUPS:
                chosen = (np.arange(len(names)) == 0) == (event.target == "prey")
            if not chosen.any():
                continue
            if event.remove is not None:
                share = event.remove * self._places[k][:, None] * problem.layout.each(chosen)
                changes = [-share * y for y in states]
            elif event.add:
                states, changes = self._release(event, self._places[k], states, cut, least)
            else:
                continue
            states = [y + change for y, change in zip(states, changes, strict=True)]
            amounts = np.abs(problem.totals(changes[0]))
            row["removed" if event.add is None else "added"] += float(amounts.sum())
            for field in np.flatnonzero(amounts).tolist():
                name = names[field]
                row["by_name"][name] = row["by_name"].get(name, 0.0) + float(amounts[field])
        self._plan()
        return states

    def _release(
        self, event: Event, place: Floats, states: list[Floats], cut: float, least: float
    ) -> tuple[list[Floats], list[Floats]]:
        """The densities in a layout that has room, and what is added to each.

        Those added to "packs" join the living packs at each node, in proportion. Where there is
        none they join the largest.
        """
        problem, y, total = self._problem, states[0], event.add or 0.0
        hosts = np.zeros(problem.fields, bool)
        if event.target == "packs":
            totals = problem.totals(y)[1:]
            hosts[1:] = alive(totals, problem.peaks(y)[1:], least)
            field = 1 + int(np.argmax(totals >= (1 - TIE) * totals.max()))
        else:
            field = ("prey", *problem.names).index(event.target)
        if field and problem.layout.shared:
            alone = place * ~(y * problem.layout.each(hosts)).any(axis=1)
            if largest(problem.comm, alone.any()):
                scale = total / summed(problem.comm, problem.equations.weights @ place)
                states = self._with_room(states, field, scale * alone, cut)

        def added(y: Floats) -> Floats:
            present = y * problem.layout.each(hosts)
            everyone = present.sum(axis=1, keepdims=True)
            shares = problem.layout.place(field, len(y)).astype(np.float64)
            found = place[:, None] * np.divide(present, everyone, out=shares, where=everyone > 0)
            return found * (total / problem.totals(found).sum())

        return states, [added(y) for y in states]

    def _with_room(
        self, states: list[Floats], field: int, more: Floats, cut: float
    ) -> list[Floats]:
        problem = self._problem
        wholes, column = [problem.gather(y) for y in states], problem.space.gather(more)
        wanted = None
        if column is not None:
            pick = csc_array(np.eye(1, problem.fields, field))
            wanted = csc_array(csc_array(wholes[0]) + csc_array(column[:, None]) @ pick)
        problem.adopt(wanted, cut)
        return [problem.scatter(whole) for whole in wholes]

    def notes(self) -> Iterator[str]:
        for k, (event, row) in enumerate(zip(self.listed, self.ledger, strict=True)):
            if (event.remove or event.add) and row["count"] and not row["by_name"]:
                yield f"events.{k}: changed nothing, as it found no {event.target} there and then."
