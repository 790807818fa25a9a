"""The tables of a scenario other than ``[domain]``."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainValidator, StrictBool, model_validator

from fem_territory.model.equations import PACK_RATES, PAPER, RESERVED
from fem_territory.model.formula import is_free
from fem_territory.runtime import limits
from fem_territory.runtime.checks import BadKey, non_negative, number, positive
from fem_territory.scenario.base import Point, Positive, Table, each, is_list, named, whole
from fem_territory.scenario.held import is_data
from fem_territory.scenario.sources import (
    Edge,
    Field,
    Layer,
    Relocations,
    edge,
    field,
    from_file,
    pack_fields,
    signed_field,
)

PER_PACK = ("initial", "diffusion", *PACK_RATES, "prey_taxis", "rival_taxis")

type Matrix = tuple[tuple[float, ...], ...]

_Unbounded = Annotated[float, PlainValidator(lambda value: positive(value, infinite=True))]
_Field = Annotated[Field, PlainValidator(field)]
_PackFields = Annotated[Field | tuple[Field, ...], PlainValidator(lambda value: pack_fields(value))]
_PackTaxis = Annotated[
    Field | tuple[Field, ...], PlainValidator(lambda value: pack_fields(value, signed_field))
]
_Edge = Annotated[Edge, PlainValidator(edge)]


class Prey(Table):
    """The prey u, by default with u_t = ∇·(D∇u) + r (1 − u/K) u − Σ f_i(u) w_i.

    ``predator_taxis`` adds the flux −predator_taxis · u ∇(Σ w_j).
    """

    diffusion: _Field = 1.0
    growth: _Field = 1.0
    capacity: Annotated[Field, PlainValidator(lambda value: field(value, infinite=True))] = 1000.0
    initial: _Field = 2.0
    edge: _Edge = 0.0
    predator_taxis: Annotated[Field, PlainValidator(signed_field)] = 0.0


def _centres(value: Any) -> Matrix | Layer:
    if not is_list(value) or is_data(value):
        return from_file(Layer, value)
    return each(lambda point: each(number, point) if is_list(point) else (number(point),), value)


Centres = Annotated[Matrix | Layer, PlainValidator(_centres)]
Fixes = Annotated[Relocations, PlainValidator(lambda value: from_file(Relocations, value))]


def _rivalry(value: Any) -> float | Matrix:
    if not is_list(value):
        return non_negative(value)
    return each(_rivalry_row, value)


def _rivalry_row(row: Any) -> tuple[float, ...]:
    items = row.tolist() if isinstance(row, np.ndarray) else row
    plain = is_list(items) and set(map(type, items)) in ({float}, {int}, {float, int})
    if plain and all(0 <= item <= limits.MAGNITUDE for item in items):
        return tuple(map(float, items))  # As below, but quick enough for a matrix of many packs.
    return each(non_negative, row)


FEW_PACKS = 20
"""Up to this many, each pack is followed as closely as any other, and stored at every node."""


class Packs(Table):
    """The packs, by default with w_i,t = ∇·(d_i∇w_i) + (e f_i − l_i − a_ii w_i − β Σ a_ij w_j) w_i.

    ``efficiency`` is e, the predators raised on one prey. ``prey_taxis`` and ``rival_taxis`` add
    the fluxes prey_taxis · w_i ∇u and −rival_taxis · w_i ∇(Σ_{j≠i} w_j).

    Each rate is one value or a list with one per pack. ``rivalry[i][j]`` is a_ij, the harm that
    pack j does to pack i; its diagonal is not used.

    Packs start about ``centres`` (or ``lonlat``, or ``count`` places spread by ``seed``) as
    initial · g_i / Σ g_j with g_i = exp(−|x − c_i|² / (2 spread²)), or from ``relocations``.
    With none of these keys, ``initial`` is the density of each pack as it stands.

    In a run, a pack whose total passes ``split_at`` splits in two, and ``seed`` breaks any tie.

    Distant packs share a field, where that pays, unless ``share_fields`` is false.
    """

    centres: Centres | None = None
    lonlat: tuple[Point, ...] | None = None
    relocations: Fixes | None = None
    count: Annotated[int, whole(1, limits.PACKS)] | None = None
    seed: Annotated[int, whole(0, 2**63 - 1)] = 0
    spread: _Unbounded = 1.0
    names: tuple[str, ...] | None = None
    initial: _PackFields = 1.0
    diffusion: _PackFields = 1.0
    mortality: _PackFields = 1.0
    predation: _PackFields = 1.0
    crowding: _PackFields = 0.0
    handling_time: _PackFields = 0.0
    aggression: _PackFields = 35.0
    rivalry: Annotated[float | Matrix, PlainValidator(_rivalry)] = 1.0
    edge: _Edge = 0.0
    efficiency: _PackFields = 1.0
    prey_taxis: _PackTaxis = 0.0
    rival_taxis: _PackTaxis = 0.0
    share_fields: StrictBool = True
    split_at: _Unbounded = math.inf

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        starts = [
            key for key in ("centres", "lonlat", "relocations") if getattr(self, key) is not None
        ]
        if len(starts) > 1:
            raise ValueError(f"has both {starts[0]} and {starts[1]}; keep one")
        if self.names and len(set(self.names)) < len(self.names):
            raise BadKey("names", "has a name twice; give each pack its own")
        if (count := self._known_count()) is not None:
            self._check_lengths(count)
        return self

    def _known_count(self) -> int | None:
        """The number of packs, unless it takes reading a file to tell."""
        if isinstance(self.centres, Layer) or self.relocations is not None:
            return None
        for places in (self.centres, self.lonlat):
            if places is not None:
                return len(places)
        lists = (getattr(self, key) for key in (*PER_PACK, "rivalry", "names"))
        return self.count or next((len(items) for items in lists if isinstance(items, tuple)), 1)

    def _check_lengths(self, count: int) -> None:
        if not 1 <= count <= limits.PACKS:
            raise BadKey("", f"there are {count} packs; give from 1 to {limits.PACKS:,}")
        if self.count not in (None, count):
            raise BadKey("count", f"is {self.count} but {count} packs are placed; leave it out")
        for key in (*PER_PACK, "names"):
            if isinstance(items := getattr(self, key), tuple) and len(items) != count:
                raise BadKey(key, f"has {len(items)} values for {count} packs; give one per pack")
        if isinstance(self.rivalry, tuple) and (
            len(self.rivalry) != count or any(len(row) != count for row in self.rivalry)
        ):
            raise BadKey("rivalry", f"must be one number, or {count} rows of {count} numbers")


def _term(value: Any) -> str:
    if is_list(value) or callable(value):
        raise ValueError("must be one formula, in quotation marks; packs differ by their rates")
    if not isinstance(value, str):
        return repr(number(value))
    if len(value) > limits.FORMULA_CHARACTERS:
        raise ValueError(f"has over {limits.FORMULA_CHARACTERS:,} characters; simplify it")
    return value


class Model(Table):
    """The terms of the equations, as formulas. Each defaults to the paper's.

    ``prey_growth`` and ``pack_growth`` are per head, and ``response`` is the prey that one predator
    eats in unit time. ``w`` is a pack's own density, ``rivals`` is Σ_{j≠i} a_ij w_j, and rates and
    constants go by their keys.
    """

    prey_growth: Annotated[str, PlainValidator(_term)] = PAPER["prey_growth"]
    response: Annotated[str, PlainValidator(_term)] = PAPER["response"]
    pack_growth: Annotated[str, PlainValidator(_term)] = PAPER["pack_growth"]


def named_constants(value: Any) -> dict[str, float]:
    found = named(number, value)
    for name in found:
        if name in RESERVED or not is_free(name):
            problem = "is taken" if name.isidentifier() else "is no name for a formula"
            raise BadKey(name if name.isprintable() else repr(name), f"{problem}; choose another")
    return found


def _tolerance(value: Any) -> float:
    if not 1e-8 <= (checked := number(value)) <= 0.1:
        raise ValueError(f"must be from 1e-8 to 0.1, not {checked:g}")
    return checked


class Time(Table):
    """How far to evolve, and how accurately.

    ``tolerance`` is the relative error allowed in the totals. With ``until_steady``, the run
    stops once no population changes by more than ``steady_rate`` of itself per unit time. If that
    is not given, the unit of time is that of the slowest birth or death rate.
    """

    end: Positive
    tolerance: Annotated[float, PlainValidator(_tolerance)] = 1e-3
    method: Literal["auto", "explicit", "implicit"] = "auto"
    until_steady: StrictBool = False
    steady_rate: Positive = 1e-6

    @property
    def _steady_rate_is_given(self) -> bool:
        return "steady_rate" in self.model_fields_set


class Output(Table):
    """What a run stores: ``frames`` evenly spaced after the start, and checkpoints.

    ``pack_fields`` says whether files for ParaView hold a field for each pack. By default they do
    for up to 20 packs.
    """

    frames: Annotated[int, whole(1, limits.FRAMES)] = 20
    checkpoint_seconds: Positive = 300.0
    pack_fields: StrictBool | None = None


class Origin(Table):
    """Where the rates came from, in a ``note`` that the report quotes. It changes no result.

    ``rates`` has the values, by dotted key, that the note is about, so that it lapses for any that
    is edited. Without them it is about all that are not at their default.
    """

    note: str
    rates: Annotated[Mapping[str, float], PlainValidator(lambda value: named(number, value))] = {}


class Units(Table):
    """Names of the units, for labels alone. A region with a coordinate system is in km."""

    length: str = ""
    time: str = ""
