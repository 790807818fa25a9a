"""The ``[domain]`` table: a region, and how to mesh it."""

from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, Self

from pydantic import PlainValidator, model_validator

from fem_territory.runtime.checks import BadKey, positive, shown
from fem_territory.scenario.base import (
    Crs,
    File,
    NonNegative,
    Point,
    Positive,
    Ring,
    Table,
    each,
    is_list,
    named,
    pair,
    ring,
    whole,
)
from fem_territory.scenario.held import Held, is_data
from fem_territory.scenario.sources import Layer, from_file

SHAPES = ("interval", "rectangle", "disk", "polygon", "file")
NO_REGION = f"has no region; give one of {', '.join(SHAPES)}"
GMSH_FILES = {
    ".geo": ("holes", "subtract", "layer", "where", "crs"),
    ".msh": ("holes", "subtract", "layer", "where", "refine"),
}
"""The keys that do not apply to each kind of Gmsh file."""


class Refinement(Table):
    """Cells of ``mesh_size`` within ``radius`` of a point or of a named part of the edge."""

    mesh_size: Positive
    centre: Point | None = None
    edge: str | None = None
    radius: NonNegative = 0.0

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.centre is None) == (self.edge is None):
            raise ValueError("needs one place to refine; give centre or edge")
        return self


def _area(value: Any) -> Ring | Layer:
    return ring(value) if is_list(value) and not is_data(value) else from_file(Layer, value)


def _holes(value: Any) -> tuple[Ring, ...]:
    return () if is_list(value) and len(value) == 0 else each(ring, value)


def _hull(value: Any) -> bool | float:
    if value is not True and (isinstance(value, bool) or not isinstance(value, Real)):
        raise ValueError(f"must be true, or the margin about the fixes, not {shown(value)}")
    return value is True or positive(value)


class Domain(Table):
    """A region: one of ``interval``, ``rectangle``, ``disk``, ``polygon`` and ``file``.

    A rectangle has its lower left corner at the origin, and a disk its centre. ``scale`` stretches
    the finished mesh, with the habitat and the start on it, about the origin.

    A shapely geometry or a GeoDataFrame may stand for ``file`` or ``polygon``, and for a subregion
    or ``subtract``. A raster gives the ground on which it has data.

    With none of these, it is the convex hull of the scenario's relocations. ``hull`` may give the
    margin about them, in the units of the mesh.
    """

    interval: Point | None = None
    rectangle: (
        Annotated[tuple[float, float], PlainValidator(lambda value: pair(value, positive))] | None
    ) = None
    disk: Positive | None = None
    polygon: Annotated[Ring, PlainValidator(ring)] | None = None
    holes: Annotated[tuple[Ring, ...], PlainValidator(_holes)] = ()
    file: File | None = None
    hull: Annotated[bool | float, PlainValidator(_hull)] | None = None
    layer: str | None = None
    where: str | None = None
    crs: Crs | None = None
    subtract: Annotated[Layer, PlainValidator(lambda value: from_file(Layer, value))] | None = None
    subregions: Annotated[
        Mapping[str, Ring | Layer], PlainValidator(lambda value: named(_area, value))
    ] = {}
    mesh_size: Positive | None = None
    refine: tuple[Refinement, ...] = ()
    degree: Annotated[int, whole(1, 2)] = 1
    scale: Positive = 1.0

    def __init__(self, /, **keys: Any) -> None:
        # `Scenario.replace` brings the file of the shape before.
        if is_data(keys.get("polygon")) and isinstance(keys.get("file"), Held | None):
            keys["file"] = keys.pop("polygon")
        if is_data(keys.get("polygon")):
            raise BadKey("", "has both polygon and file; keep one")
        super().__init__(**keys)

    def _shapes(self) -> list[str]:
        return [shape for shape in SHAPES if getattr(self, shape) is not None]

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        given = self._shapes() + ["hull"] * (self.hull is not None)
        if not self.model_fields_set:
            raise ValueError(NO_REGION)
        if len(given) > 1:
            raise ValueError(f"has both {given[0]} and {given[1]}; keep one")
        for key in ("layer", "where"):
            if getattr(self, key) is not None and self.file is None:
                raise BadKey(key, "picks features from a file; give file, or leave it out")
        kind = self.file.suffix.lower() if self.file else ""
        for key in GMSH_FILES.get(kind, ()):
            if getattr(self, key) not in (None, (), "none"):
                raise BadKey(key, f"does not apply to a {kind} file; leave it out")
        if self.interval is not None:
            if self.interval[0] >= self.interval[1]:
                raise BadKey("interval", "must rise from left to right, as [-3, 3]")
            for key in ("holes", "subtract", "subregions", "refine", "crs"):
                if getattr(self, key):
                    raise BadKey(key, "needs a 2D region; leave it out on an interval")
        return self
