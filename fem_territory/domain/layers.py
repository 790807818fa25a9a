"""Features of vector files and sheets of workbooks, read through GDAL."""

import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fem_territory.domain.archives import ARCHIVES, rank, unpack
from fem_territory.domain.datasets import STEM, Dataset, scratch_folder, stage
from fem_territory.domain.plane import is_none, parse_crs
from fem_territory.files.table import TextTable, simplified, table_of
from fem_territory.runtime import limits
from fem_territory.runtime.errors import InputError, counted, first_few, suggestion
from fem_territory.scenario.held import BARE
from fem_territory.scenario.sources import Layer, Relocations

_GPX_POINTS = {"tracks": "track_points", "routes": "route_points"}


class Features(NamedTuple):
    """Shapely geometries without Z, the attributes that were asked for, and the coordinate system.

    ``crs`` is None only where the layer declares ``crs = "none"``. ``fields`` names all attributes.
    """

    geometries: NDArray[np.object_]
    attributes: Mapping[str, list[str]]
    fields: tuple[str, ...]
    crs: str | None


class _Found(NamedTuple):
    """A layer, by the name that a user would give it."""

    name: str
    dataset: Dataset
    own_name: str

    def read(self, **options: Any) -> Any:
        import pyogrio

        return pyogrio.raw.read(
            self.dataset.source, layer=self.own_name, datetime_as_string=True, **options
        )


def read_features(
    layer: Layer,
    key: str,
    notes: list[str],
    fields: Iterable[str] = (),
    *,
    points: bool = False,
    also: Callable[[str, bool], bool] | None = None,
) -> Features:
    """The features that a layer picks, at least one. ``key`` names its table in messages.

    Of the attributes, only those are read that match one of ``fields``, as the header of a table
    would, or that ``also`` picks by their name and whether they hold dates. With ``points``, a
    layer of points is looked for, and otherwise one of lines or polygons.
    """
    import pyogrio
    import shapely

    name, wanted = layer.file.name, set(map(simplified, fields))
    with _opened(layer, key, notes) as found:
        found = [one for one, kind in found if kind is not None]
        if gpx := [one for one in found if one.dataset.file.suffix.lower() == ".gpx"]:
            # GDAL shows each track twice: as a line, and point by point.
            found = [one for one in found if one not in gpx or "_points" not in one.own_name]
            if points:
                found = [_point_by_point(one) if one in gpx else one for one in found]
        chosen = _choose(found, layer, key, lambda one: _fitness(one, layer, points), notes)
        info = pyogrio.read_info(chosen.dataset.source, layer=chosen.own_name)
        known = tuple(map(str, info["fields"]))
        kept = [
            field
            for field, kind in zip(known, info["dtypes"], strict=True)
            if simplified(field) in wanted or (also and also(field, "datetime" in str(kind)))
        ]
        wkb, attributes = _select(chosen, layer, key, known, kept)
        geometries = shapely.force_2d(shapely.from_wkb(wkb, on_invalid="fix"))
    present = ~(shapely.is_missing(geometries) | shapely.is_empty(geometries))
    if not present.any():
        raise InputError(
            f"{key}.file: {name} has no shapes that can be read; check that it was saved whole"
        )
    if absent := int((~present).sum()):
        notes.append(f"Left out {absent:,} of the features of {name}: no readable shape.")
    if chosen.dataset.flawed > absent:
        notes.append(
            f"{name} has {counted(chosen.dataset.flawed, 'shape')} with damaged coordinates, "
            "whose damaged rings or parts are left out."
        )
    if not points:
        check_vertices(shapely.get_coordinates(geometries), name, key)
    texts = {field: _as_text(column[present]) for field, column in attributes.items()}
    crs = declared_crs(layer, None if chosen.dataset.linked else info["crs"], key)
    return Features(geometries[present], texts, known, crs)


def read_sheet(
    layer: Layer, key: str, notes: list[str], suits: Callable[[TextTable], bool]
) -> TextTable:
    """The sheet of a workbook that ``layer`` names, or else the only one that ``suits``."""

    def rows(sheet: _Found, most: int | None = None) -> list[tuple[int, list[str]]]:
        columns = map(_as_text, sheet.read(max_features=most)[3])
        return list(enumerate(map(list, zip(*columns, strict=True)), start=1))

    def fitness(sheet: _Found) -> int:
        if not (top := rows(sheet, 200)):
            return -1
        try:
            return suits(table_of(layer.file, top))
        except InputError:
            return 0

    with _opened(layer, key, notes) as found:
        cells = rows(_choose([sheet for sheet, _ in found], layer, key, fitness, notes))
    return table_of(layer.file, cells)


def check_vertices(xy: NDArray[np.float64], name: str, key: str) -> None:
    if len(xy) > limits.VERTICES:
        raise InputError(
            f"{key}.file: {name} has {len(xy):,} vertices, over the limit of {limits.VERTICES:,}; "
            "pick features with where, or simplify it first"
        )
    if not (np.abs(xy) <= limits.MAGNITUDE).all():
        raise InputError(f"{key}.file: {name} has coordinates that are not finite; remove them")


def declared_crs(layer: Layer, stored: str | None, key: str) -> str | None:
    """The layer's ``crs``, or else the file's. One of them must be there: none is ever guessed."""
    if layer.crs is not None:
        if is_none(layer.crs):
            return None
        parse_crs(layer.crs, f"{key}.crs")
        return layer.crs
    if stored and BARE in stored:
        return None
    # A GeoPackage with no coordinate system holds a placeholder.
    if stored is None or re.match(r'(LOCAL_CS|ENGCRS)\[|\w+\["Undefined', stored):
        raise InputError(
            f"{key}.crs: {layer.file.name} does not state its coordinate system; give it, as "
            'crs = "EPSG:4326" for lon/lat, or crs = "none" for plain plane coordinates'
        )
    return stored


@contextmanager
def _opened(layer: Layer, key: str, notes: list[str]) -> Iterator[list[Any]]:
    """Each layer of a file with its type of geometry. Within, any fault of the file is one line."""
    with unreadable(layer, key), warnings.catch_warnings(), scratch_folder() as scratch:
        # GDAL remarks on open rings, Z and M values and odd fields, none of which matter here.
        warnings.simplefilter("ignore")
        if layer.file.suffix.lower() in ARCHIVES:
            yield _in_archive(layer, key, scratch, notes)
        else:
            yield _named(_listed(layer.file, layer.file.parent, layer, scratch, notes))


def _listed(file: Path, root: Path, layer: Layer, scratch: Path, notes: list[str]) -> list[Any]:
    import pyogrio

    dataset = stage(file, scratch, layer.layer, notes)
    dataset = dataset._replace(file=PurePosixPath(file.relative_to(root)))
    return [
        (_Found(str(own).replace(STEM, file.stem), dataset, str(own)), kind)
        for own, kind in pyogrio.list_layers(dataset.source)
    ]


def _named(found: list[Any]) -> list[Any]:
    """If two layers have one name, each is told by its file or its number."""
    if len({one.name for one, _ in found}) == len(found):
        return found
    several = len({one.dataset for one, _ in found}) > 1
    return [
        (one._replace(name=f"{one.dataset.file if several else index}:{one.name}"), kind)
        for index, (one, kind) in enumerate(found)
    ]


def _in_archive(layer: Layer, key: str, scratch: Path, notes: list[str]) -> list[Any]:
    """The layers of the first rank of members that has any, or that has the one that is named."""
    root = scratch / "unpacked"
    files, others = unpack(layer.file, root)
    every: list[Any] = []
    faults = []
    ranks = {file: rank(file.relative_to(root)) for file in files}
    for level in sorted(set(ranks.values())):
        found, read = [], []
        for file in (file for file in files if ranks[file] == level):
            try:
                with unreadable(layer, key, file):
                    found += _listed(file, root, layer, scratch, notes)
                read.append(file)
            except InputError as fault:
                if layer.layer is None:
                    raise
                faults.append(fault)
        every += (found := _named(found))
        if any(layer.layer in (None, one.name) for one, _ in found):
            if rest := [str(file.relative_to(root)) for file in files if file not in read] + others:
                notes.append(f"Left out {first_few(rest)} of {layer.file.name}.")
            return found
    if faults:
        raise faults[0]
    return every


@contextmanager
def unreadable(layer: Layer, key: str, member: Path | None = None) -> Iterator[None]:
    """Within, any fault of the file, or of that member of it, is one line."""
    import shapely

    file = member or layer.file
    name = f"{member.name} in {layer.file.name}" if member else file.name
    try:
        yield
    except InputError:
        raise
    # pyogrio's own errors are of the kind RuntimeError, as are those of a locked archive.
    except (
        *(RuntimeError, ValueError, OSError, EOFError),
        *(shapely.errors.ShapelyError, zipfile.BadZipFile, zlib.error),
    ) as error:
        cause = re.sub(rf"[^\s']*{STEM}", lambda _: file.stem, " ".join(str(error).split()))
        cause = cause.split(";")[0][:160]
        shapefile = file.suffix.lower() == ".shp"
        remedy = "keep its .shx, .dbf and .prj beside it" if shapefile else "check it"
        raise InputError(
            f"{key}.file: cannot read {name} ({cause}); {remedy}, or export it again"
        ) from None


def _point_by_point(found: _Found) -> _Found:
    return found._replace(own_name=_GPX_POINTS.get(found.own_name, found.own_name))


def _fitness(found: _Found, layer: Layer, points: bool) -> int:
    import shapely

    wkb = found.read(columns=[], max_features=1000)[2]
    dimensions = shapely.get_dimensions(shapely.from_wkb(wkb, on_invalid="ignore"))
    # By dimension. Lines may be a border, or tracks, which a few pins must not displace.
    few = isinstance(layer, Relocations) and len(wkb) < 10
    scores = (1 if few else 2, 1, 0) if points else (0, 1, 1)
    return max((scores[one] for one in set(dimensions) - {-1}), default=0 if len(wkb) else -1)


def _choose(
    found: list[_Found], layer: Layer, key: str, fitness: Callable[[_Found], int], notes: list[str]
) -> _Found:
    """The layer that is named, or the only one that could be meant.

    ``fitness`` is positive for a layer that could serve, 0 for another, and −1 for an empty one.
    """
    name, names = layer.file.name, [one.name for one in found]
    if not found:
        raise InputError(f"{key}.file: {name} has no layer of shapes; check the file")
    if layer.layer is not None:
        if layer.layer not in names:
            raise InputError(
                f"{key}.layer: {name} has no layer {layer.layer!r}; "
                f"{suggestion(layer.layer, names)}"
            )
        return found[names.index(layer.layer)]
    if len(found) == 1:
        return found[0]
    scores = [fitness(one) for one in found]
    best = [one for one, score in zip(found, scores, strict=True) if score == max(scores)]
    if len(best) > 1 and max(scores) >= 0:
        choices = suggestion("", [one.name for one in best])
        raise InputError(f"{key}.layer: {name} has {len(best)} layers; {choices}")
    if rest := [names[k] for k, score in enumerate(scores) if 0 <= score < max(scores)]:
        notes.append(f"Read the layer {best[0].name} of {name}, and left out {first_few(rest)}.")
    return best[0]


def _select(
    found: _Found, layer: Layer, key: str, fields: tuple[str, ...], kept: list[str]
) -> tuple[Any, dict[str, Any]]:
    """The shapes that meet ``where``, and their attributes named in ``kept``."""
    import pyogrio

    def read(columns: list[str], **options: Any) -> tuple[Any, dict[str, Any]]:
        meta, fids, wkb, values = found.read(columns=columns, return_fids=True, **options)
        attributes = dict(zip(map(str, meta["fields"]), values, strict=True))
        for (field, column), kind in zip(attributes.items(), meta["dtypes"], strict=True):
            # Integers with gaps come as floats, in which long ones run together.
            if kind == "int64" != column.dtype and (np.abs(column) >= 2**53).any():
                where = f'"{field}" IS NOT NULL'
                _, filled, _, (whole,) = found.read(columns=[field], where=where, return_fids=True)
                exact = dict(zip(filled.tolist(), whole.tolist(), strict=True))
                attributes[field] = np.array([exact.get(fid) for fid in fids], dtype=object)
        return wkb, attributes

    if layer.where is None:
        return read(kept)
    # To some drivers, a field that is not read is empty in the condition.
    condition = re.sub(r"'[^']*'", "''", layer.where)
    used = [one for one in fields if re.search(rf"(?<!\w){re.escape(one)}(?!\w)", condition, re.I)]
    try:
        wkb, attributes = read([*kept, *used], where=layer.where)
    except (ValueError, pyogrio.errors.DataLayerError):
        problem = "is not a condition on its fields, such as \"name = 'Zion'\""
    else:
        if len(wkb):
            return wkb, {field: attributes[field] for field in kept}
        problem = "matches no feature"
    _, attributes = read(used)  # A damaged file fails here, or a date such as 1987-00-00.
    if attributes:
        field, column = next(iter(attributes.items()))
        wanted, values = re.search(r"'(.*?)'", layer.where), dict.fromkeys(_as_text(column))
        remedy = f"for {field}, {suggestion(wanted[1] if wanted else '', values)}"
    else:
        remedy = f"as the field, {suggestion('', fields)}"
    raise InputError(
        " ".join(f"{key}.where: {layer.where!r} in {layer.file.name} {problem}; {remedy}".split())
    )


def _as_text(column: NDArray[Any]) -> list[str]:
    """Values as a table would have them. A column of integers with gaps comes as floats."""

    def text(value: Any) -> str:
        if isinstance(value, float) and not value % 1 > 0:
            return f"{value:.0f}".replace("nan", "")
        return "" if value is None else str(value).strip()

    return list(map(text, column.tolist()))
