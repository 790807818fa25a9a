"""Which packs there are, and where the scenario puts them."""

from dataclasses import dataclass

import numpy as np

from fem_territory import limits
from fem_territory.domain.mesh import Mesh
from fem_territory.domain.plane import LON_LAT, degrees_notes, to_plane
from fem_territory.errors import InputError
from fem_territory.habitat.centres import check_centres
from fem_territory.habitat.places import coordinate_columns
from fem_territory.habitat.relocations import Fixes, read_fixes
from fem_territory.model import Floats
from fem_territory.scenario import Layer, Packs
from fem_territory.text import read_table

_KEY = "packs.centres"
_TABLES = (".csv", ".tsv", ".txt", ".dat")
_NAMES = ("name", "pack name", "pack", "pack id", "id")


@dataclass(frozen=True, eq=False)
class Roster:
    """The names of the packs, with their centres or their fixes if the scenario gives any."""

    names: tuple[str, ...]
    centres: Floats | None = None
    fixes: Fixes | None = None
    notes: tuple[str, ...] = ()


def read_roster(packs: Packs, mesh: Mesh) -> Roster:
    """The packs, named by their file or by number. ``packs.names`` is for the caller to apply."""
    if packs.relocations is not None:
        fixes = read_fixes(packs.relocations, mesh)
        return Roster(tuple(fixes.packs), fixes=fixes)
    if isinstance(packs.centres, Layer):
        return _from_file(packs.centres, packs.names is None, mesh)
    names = _numbered(packs._known_count() or 1)
    if packs.lonlat is not None:
        if mesh.crs is None:
            raise InputError(
                "packs.lonlat: the region is not on a map; give domain.crs, or centres"
            )
        centres = to_plane(np.array(packs.lonlat), LON_LAT, mesh, "packs.lonlat")
        notes = check_centres(
            centres, mesh, "packs.lonlat", "write [longitude, latitude], west < 0"
        )
    elif packs.centres is not None:
        centres = np.array(packs.centres)
        degrees = mesh.crs is not None and (np.abs(centres) <= 360).all()
        remedy = "if these are degrees, give them as lonlat" if degrees else "move it inside"
        notes = check_centres(centres, mesh, _KEY, remedy)
        notes += degrees_notes(centres, mesh, _KEY, remedy)
    else:
        return Roster(names)
    return Roster(names, centres, notes=notes)


def _numbered(count: int) -> tuple[str, ...]:
    return tuple(f"pack_{pack}" for pack in range(count))


def _from_file(layer: Layer, named: bool, mesh: Mesh) -> Roster:
    notes: list[str] = []
    if layer.file.suffix.lower() in _TABLES:
        xy, crs, labels = _from_table(layer, named, mesh)
    else:
        xy, crs, labels = _from_layer(layer, mesh, notes)
    if len(xy) > limits.PACKS:
        raise InputError(
            f"{_KEY}: {layer.file.name} has {len(xy):,} points, over the limit of "
            f"{limits.PACKS:,} packs; if they are collar fixes, give them as relocations"
        )
    centres = to_plane(xy, crs, mesh, _KEY)
    notes += check_centres(centres, mesh, _KEY, "check its crs, and that x is east and y north")
    names = tuple(" ".join(label.split()) for label in labels) if named else ()
    if any(names) and len(set(names) - {""}) < len(names):
        notes.append(f"{_KEY}: names in {layer.file.name} repeat or are missing, so none is used.")
        names = ()
    return Roster(names if any(names) else _numbered(len(centres)), centres, notes=tuple(notes))


def _from_table(layer: Layer, named: bool, mesh: Mesh) -> tuple[Floats, str | None, list[str]]:
    if layer.layer is not None or layer.where is not None:
        raise InputError(f"{_KEY}: layer and where do not apply to a table; delete rows instead")
    table = read_table(layer.file)
    columns, crs = coordinate_columns(table, layer.crs, mesh, _KEY)
    names = table.find(*_NAMES) if named else None
    xy = np.column_stack([table.numbers(column) for column in columns])
    return xy, crs, [] if names is None else table.text(names)


def _from_layer(layer: Layer, mesh: Mesh, notes: list[str]) -> tuple[Floats, str | None, list[str]]:
    import shapely

    from fem_territory.domain.layers import read_features

    if mesh.dimension == 1:
        raise InputError(f"{_KEY}: a layer needs a 2D region; list the centres, as [[x], ...]")
    geometries, attributes, crs = read_features(layer, _KEY, notes)
    if (shapely.get_dimensions(geometries) > 0).any():
        raise InputError(
            f"{_KEY}: {layer.file.name} has lines or polygons; pick its points with layer or where"
        )
    xy, feature = shapely.get_coordinates(geometries, return_index=True)
    fields = {name.casefold().replace("_", " "): values for name, values in attributes.items()}
    # KML gives every feature an id and a name, filled or not.
    for values in (fields[name][feature].tolist() for name in _NAMES if name in fields):
        if any(labels := ["" if value is None else str(value) for value in values]):
            return xy, crs, labels
    return xy, crs, []
