"""Following the first branch, and then those that leave its branch points, one step at a time."""

import math
from collections.abc import Iterator

import numpy as np

from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import SolverError
from fem_territory.solvers.continuation.crossings import SAME, Crossing
from fem_territory.solvers.continuation.curve import Curve, Point, Rejected
from fem_territory.solvers.continuation.record import UNFINISHED, Branch, Record, Row, Special
from fem_territory.solvers.continuation.step import FIRST, Negative, Step, take_step
from fem_territory.solvers.continuation.switching import RADIUS, Fork
from fem_territory.solvers.scales import residual_norm


class Explorer:
    """Fills a record, which is the same on every rank. Every method is collective.

    Attributes:
        points: the states of the record's landmarks and of its newest rows, by row.
        skipped: the rows of branch points with branches left out, by the limit that was met:
            "depth", "branches", "range", or "failed" where none was found.
    """

    def __init__(
        self, curve: Curve, record: Record, *, depth: int, branches: int, points: int
    ) -> None:
        self.curve, self.record = curve, record
        self.points: dict[int, Point] = {}
        self.skipped: dict[str, list[int]] = {}
        self._depth, self._most_branches, self._most_points = depth, branches, points

    def begin(self, densities: Floats) -> None:
        """Start the first branch from a steady state at the scenario's own value."""
        curve = self.curve
        near = curve.point(np.append(densities, 0.0), curve.along_sigma())
        try:
            self._open(Branch(), curve.examine(curve.correct(near, near.x, None)))
        except Rejected as why:
            raise SolverError(
                f"no branch could be started at {curve.parameter.key} = "
                f"{curve.parameter.start:g}, where {why}; start from another value"
            ) from None

    def explore(self) -> Iterator[None]:
        """Yield after every step. The record and its landmarks then suffice to carry on."""
        record = self.record
        for branch in record.branches:
            last = self.points[branch.rows[-1]]
            short = branch.ending == "target" and last.sigma < self.curve.parameter.end
            if short or branch.ending in UNFINISHED:
                branch.ending = ""
                yield from self._follow(branch)
        done: set[int] = set()
        while waiting := [item for item in record.ordered_specials() if item.row not in done]:
            if waiting[0].kind == "branch":
                yield from self._switch(waiting[0])
            done.add(waiting[0].row)

    def _follow(self, branch: Branch) -> Iterator[None]:
        before, point, length = None, self.points[branch.rows[-1]], FIRST
        while not branch.ending:
            try:
                if len(branch.rows) >= self._most_points:
                    branch.ending = "limit"
                    branch.reason = f"stops unfinished, after {len(branch.rows)} points"
                else:
                    if not len(point.modes):
                        unstable = self.record.rows[branch.rows[-1]].unstable
                        point = self.curve.examine(point.bare(), unstable)
                    step = take_step(self.curve, before, point, length)
                    self._enter(branch, step)
                    self._note_unsigned(branch, point, step.point)
                    before, point, length = point, step.point, step.next_length
            except Negative as why:
                branch.ending = "negative"
                branch.reason = (
                    f"stops where the density of {self._names(why.args[0])} would turn negative "
                    "in places, which a finer mesh prevents"
                    + ", unless it was absent behind a wall that opens"
                    * bool(self.curve.problem.coefficients.crossings)
                )
            except Rejected as why:
                branch.ending, branch.reason = "failed", f"fails, as {why}"
            yield
            needed = self.record.landmarks()
            self.points = {row: self.points[row] for row in needed}

    def _note_unsigned(self, branch: Branch, first: Point, last: Point) -> None:
        if first.undecided and last.undecided:
            start, end = (self.curve.parameter.value(point.sigma) for point in (first, last))
            if branch.unsigned and math.isclose(branch.unsigned[-1][1], start):
                start = branch.unsigned.pop()[0]
            branch.unsigned.append([start, end])

    def _names(self, fields: list[int]) -> str:
        names = ("the prey", *self.curve.problem.names)
        return ", ".join(names[field] for field in fields)

    def _enter(self, branch: Branch, step: Step) -> None:
        if step.near_miss:
            branch.near_misses.append(self.curve.parameter.value(step.point.sigma))
        entered = None
        for crossing in step.crossings:
            if crossing.point.sigma < SAME and not step.vanished:
                continue  # An eigenvalue that starts at 0, as at β = 0, crosses nothing.
            if crossing.point is not entered:
                self._add(branch, entered := crossing.point, critical=True)
            self._list(branch, crossing)
            if branch.ending:
                return
        if step.vanished:
            branch.ending = "extinction"
            branch.reason = (
                f"ends with the extinction of {self._names(step.vanished)}, "
                "beyond which densities would be negative"
            )
            return
        self._add(branch, step.point)
        if step.point.sigma == self.curve.parameter.end:
            branch.ending, branch.reason = "target", "reaches the target"
        elif step.point.sigma == 0:
            branch.ending, branch.reason = "start", "leaves the range at its start"

    def _open(self, branch: Branch, point: Point) -> None:
        self.record.branches.append(branch)
        self._add(branch, point)

    def _add(self, branch: Branch, point: Point, *, critical: bool = False) -> None:
        curve, problem, record = self.curve, self.curve.problem, self.record
        curve.move(point.sigma)
        y, leading = curve.fields(point.x), point.values[0]
        row = Row(
            branch=record.branches.index(branch),
            value=curve.parameter.value(point.sigma),
            stable=bool(leading.real < -point.neutral and not critical),
            unstable=point.unstable,
            growth=float(leading.real),
            frequency=float(abs(leading.imag)),
            residual=residual_norm(problem, y),
            area=problem.area,
            totals=problem.totals(y).tolist(),
            norms=np.sqrt(curve.means(y**2)).tolist(),
            peaks=problem.peaks(y).tolist(),
        )
        branch.rows.append(len(record.rows))
        self.points[len(record.rows)] = point.bare()
        record.rows.append(row)

    def _list(self, branch: Branch, crossing: Crossing) -> None:
        """List the crossing at the newest row, unless it is part of a known point or its image."""
        record, row = self.record, branch.rows[-1]
        values = [record.rows[row].value] * crossing.multiplicity
        own = [special for special in record.specials if special.row in branch.rows]
        if whole := next((item for item in own[::-1] if self._splits(item, crossing)), None):
            whole.crossings += values
            return
        # A branch can come back to a point of its own only by way of a fold.
        since = max((k for k, item in enumerate(own) if item.kind == "fold"), default=0)
        others = [special for special in record.specials if special not in own[since:]]
        if self._just_left(branch, crossing):
            others = []
        known = next((special for special in others if self._repeats(special, crossing)), None)
        if known is None:
            about = crossing.change, crossing.frequency, crossing.blur, crossing.turning
            record.specials.append(Special(crossing.kind, row, values, *about, crossing.make_up))
            if crossing.turning:
                branch.ending, branch.reason = "joins", "joins a branch of more symmetric states"
        elif branch.depth > 0 or crossing.turning:
            branch.ending, branch.meets = "joins", known.row
            branch.reason = f"joins branch {record.rows[known.row].branch}, or an image of it"

    def _just_left(self, branch: Branch, crossing: Crossing) -> bool:
        """Whether the branch is still on its way out of its branch point, and so joins nothing."""
        if branch.origin is None or crossing.turning:
            return False
        origin, point = self.points[branch.origin], crossing.point
        offset = point.x - origin.x
        distance, first = self.curve.norm(origin, offset), self.points[branch.rows[0]]
        outward = self.curve.dot(origin, offset, point.tangent) > 0
        return outward and self.curve.norm(origin, first.x - origin.x) < distance < RADIUS

    def _splits(self, special: Special, crossing: Crossing) -> bool:
        """Whether the two are one multiple eigenvalue, for all that the mesh can tell."""
        first, blur = self.points[special.row], min(special.blur, crossing.blur)
        return (
            (special.kind, special.change) == (crossing.kind, crossing.change)
            and abs(special.frequency - crossing.frequency) <= blur * crossing.frequency
            and all(
                abs(a - b) < 0.2 for a, b in zip(special.make_up, crossing.make_up, strict=False)
            )
            and self.curve.norm(first, crossing.point.x - first.x) <= blur
        )

    def _repeats(self, special: Special, crossing: Crossing) -> bool:
        """Whether the newest row is a special point over again, with packs or places swapped."""
        tolerance = float(np.clip(max(special.blur, crossing.blur), 10 * SAME, 5e-3))
        gaps = [
            abs(self.curve.parameter.sigma(p) - crossing.point.sigma) for p in special.crossings
        ]
        if (special.kind == "hopf") != (crossing.kind == "hopf") or min(gaps) > tolerance:
            return False
        rows = self.record.rows[special.row], self.record.rows[-1]
        sizes = np.array([[np.divide(row.totals, row.area), row.norms, row.peaks] for row in rows])
        sizes[:, :, 1:].sort(axis=2)
        return bool(np.abs((sizes[0] - sizes[1]) / crossing.point.scales).max() <= 2 * tolerance)

    def _switch(self, special: Special) -> Iterator[None]:
        curve, record, centre = self.curve, self.record, self.points[special.row]
        parent = record.branches[record.rows[special.row].branch]
        if parent.ending == "extinction" and special.row == parent.rows[-1]:
            return
        if parent.depth >= self._depth:
            self._skip(special, "depth")
            return
        fork = Fork(curve, centre, np.ptp([curve.parameter.sigma(p) for p in special.crossings]))
        fork.mark(centre, centre.tangent)
        fork.mark(centre, -centre.tangent)
        found = sum(self._mark(fork, special, branch) for branch in record.branches)
        try:
            for point in fork.new_halves(len(special.crossings), special.turning):
                found += 1
                if curve.negative(point):
                    continue
                if not 0 < point.sigma < curve.parameter.end:
                    self._skip(special, "range")
                    continue
                if len(record.branches) >= self._most_branches:
                    self._skip(special, "branches")
                    return
                first, whole = fork.first_point(point, len(special.crossings), special.blur)
                self._open(branch := Branch(special.row, parent.depth + 1, gap=not whole), first)
                yield
                yield from self._follow(branch)
                self._mark(fork, special, branch)
        except Rejected:
            found = 0
        if not found:
            self._skip(special, "failed")

    def _skip(self, special: Special, limit: str) -> None:
        if special.row not in (rows := self.skipped.setdefault(limit, [])):
            rows.append(special.row)

    def _mark(self, fork: Fork, special: Special, branch: Branch) -> bool:
        """Tell a fork of a branch's ends, and whether either is there."""
        first, last = self.points[branch.rows[0]], self.points[branch.rows[-1]]
        if branch.origin == special.row:
            fork.mark(self.points[special.row], first.x - self.points[special.row].x)
        if branch.meets == special.row:
            fork.mark(last, -last.tangent)
        return special.row in (branch.origin, branch.meets)
