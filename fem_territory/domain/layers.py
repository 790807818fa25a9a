"""Features of vector files, read through GDAL."""

import json
import re
import tempfile
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fem_territory import limits
from fem_territory.domain.plane import is_none, parse_crs
from fem_territory.errors import InputError, suggestion
from fem_territory.scenario.sources import Layer

_TEXT = (".geojson", ".json", ".kml")
SUFFIXES = (*_TEXT, ".shp", ".zip", ".gpkg", ".kmz", ".fgb")


class Features(NamedTuple):
    """Shapely geometries without Z, a column for each attribute, and the coordinate system.

    ``crs`` is None only where the layer declares ``crs = "none"``.
    """

    geometries: NDArray[np.object_]
    attributes: Mapping[str, NDArray[Any]]
    crs: str | None


def read_features(layer: Layer, key: str, notes: list[str] | None = None) -> Features:
    """The features that a layer picks, at least one. ``key`` names its table in messages."""
    import pyogrio
    import shapely

    name = layer.file.name
    if layer.file.suffix.lower() not in SUFFIXES:
        raise InputError(
            f"{key}.file: {name} is not of a known kind; use one of {', '.join(SUFFIXES)}"
        )
    try:
        with warnings.catch_warnings(), _readable(layer.file) as paths:
            # GDAL remarks on open rings, Z and M values and odd fields, none of which matter here.
            warnings.simplefilter("ignore")
            path, chosen = _choose_layer(paths, layer, key)
            meta, wkb, columns = _select(path, chosen, layer, key)
            geometries = shapely.force_2d(shapely.from_wkb(wkb, on_invalid="fix"))
    except (
        pyogrio.errors.DataSourceError,
        pyogrio.errors.DataLayerError,
        shapely.errors.ShapelyError,
        zipfile.BadZipFile,
        UnicodeError,
        OSError,
    ) as error:
        cause = re.sub(rf"/\S*/(?={re.escape(name)})", "", " ".join(str(error).split()))
        cause = cause.split(";")[0][:160]
        remedy = "keep its .shx, .dbf and .prj beside it" if name.endswith(".shp") else "check it"
        raise InputError(
            f"{key}.file: cannot read {name} ({cause}); {remedy}, or export it again"
        ) from None
    present = ~(shapely.is_missing(geometries) | shapely.is_empty(geometries))
    if not present.any():
        raise InputError(
            f"{key}.file: {name} has no shapes that can be read; check that it was saved whole"
        )
    if notes is not None and not present.all():
        notes.append(f"Left out {(~present).sum():,} of the features of {name}: no readable shape.")
    check_vertices(shapely.get_coordinates(geometries), name, key)
    attributes = {
        str(field): column[present] for field, column in zip(meta["fields"], columns, strict=True)
    }
    crs = declared_crs(layer, meta["crs"], key)
    return Features(geometries[present], attributes, crs)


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
    # A GeoPackage with no coordinate system holds a placeholder.
    if stored is None or re.match(r'(LOCAL_CS|ENGCRS)\[|\w+\["Undefined', stored):
        raise InputError(
            f"{key}.crs: {layer.file.name} does not state its coordinate system; give it, as "
            'crs = "EPSG:4326" for lon/lat, or crs = "none" for plain plane coordinates'
        )
    return stored


@contextmanager
def _readable(path: Path) -> Iterator[list[str]]:
    """What GDAL should open: the data sets within an archive, or text recoded as plain UTF-8."""
    suffix = path.suffix.lower()
    if suffix in (".zip", ".kmz"):
        with zipfile.ZipFile(path) as archive:
            members = sorted(archive.namelist())
        yield [
            f"/vsizip/{{{path}}}/{member}"
            for member in members
            if member.lower().endswith((".shp", ".gpkg", ".geojson", ".kml"))
            and not Path(member).name.startswith(".")
        ]
    elif suffix in _TEXT:
        text = _decode(path.read_bytes()).strip("\ufeff\x1a\0 \t\r\n")
        text = re.sub(r"^<\?xml[^>]*>", '<?xml version="1.0" encoding="UTF-8"?>', text)
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, path.name)
            copy.write_text(unicodedata.normalize("NFC", text), encoding="utf-8")
            yield [str(copy)]
    else:
        yield [str(path)]


def _decode(data: bytes) -> str:
    """A wrong code page can only misspell attributes here, and `where` then shows them."""
    declared = re.match(rb"""<\?xml[^>]*encoding=["']([\w-]+)""", data)
    try:
        return data.decode(json.detect_encoding(data))
    except UnicodeError:
        try:
            return data.decode(declared[1].decode() if declared else "cp1252")
        except (UnicodeError, LookupError):
            return data.decode("cp1252", errors="replace")


def _choose_layer(paths: list[str], layer: Layer, key: str) -> tuple[str, str]:
    import pyogrio

    found = [
        (path, str(name))
        for path in paths
        for name, geometry_type in pyogrio.list_layers(path)
        if geometry_type is not None
    ]
    names = [name for _, name in found]
    if len(set(names)) < len(names):
        names = [
            f"{path.partition('}/')[2] or index}:{name}" for index, (path, name) in enumerate(found)
        ]
    if not found:
        raise InputError(f"{key}.file: {layer.file.name} has no layer of shapes; check the file")
    if layer.layer is None:
        if len(found) > 1:
            raise InputError(
                f"{key}.layer: {layer.file.name} has {len(found)} layers; {suggestion('', names)}"
            )
        return found[0]
    if layer.layer not in names:
        raise InputError(
            f"{key}.layer: {layer.file.name} has no layer {layer.layer!r}; "
            f"{suggestion(layer.layer, names)}"
        )
    return found[names.index(layer.layer)]


def _select(path: str, chosen: str, layer: Layer, key: str) -> tuple[Any, Any, Any]:
    import pyogrio

    options = {"layer": chosen, "datetime_as_string": True}
    if layer.where is None:
        meta, _, wkb, columns = pyogrio.raw.read(path, **options)
        return meta, wkb, columns
    try:
        meta, _, wkb, columns = pyogrio.raw.read(path, where=layer.where, **options)
    except (ValueError, pyogrio.errors.DataLayerError):
        problem = "is not a condition on its fields, such as \"name = 'Zion'\""
    else:
        if len(wkb):
            return meta, wkb, columns
        problem = "matches no feature"
    meta, _, _, columns = pyogrio.raw.read(path, **options)  # A damaged file fails here.
    fields = dict(zip(meta["fields"], columns, strict=True))
    words = re.findall(r"\w+", layer.where.lower())
    if used := [field for field in fields if field.lower() in words]:
        values = list(dict.fromkeys(str(value) for value in fields[used[0]]))
        wanted = re.search(r"'(.*?)'", layer.where)
        remedy = f"for {used[0]}, {suggestion(wanted[1] if wanted else '', values)}"
    else:
        remedy = f"as the field, {suggestion('', fields)}"
    raise InputError(
        " ".join(f"{key}.where: {layer.where!r} in {layer.file.name} {problem}; {remedy}".split())
    )
