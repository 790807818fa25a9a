"""Which packs there are, and where the scenario puts them."""

from dataclasses import dataclass

import numpy as np

from fem_territory.domain.mesh import Mesh
from fem_territory.domain.plane import LON_LAT, degrees_notes, to_plane
from fem_territory.habitat.centres import check_centres
from fem_territory.habitat.fixes import read_fixes
from fem_territory.habitat.points import read_points
from fem_territory.habitat.relocations import Fixes
from fem_territory.runtime import limits
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError
from fem_territory.scenario import Layer, Packs
from fem_territory.scenario.sections import Matrix

_KEY = "packs.centres"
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
        return _from_file(packs.centres, packs.names is None, mesh, _KEY)
    if packs.centres is not None:
        return read_centres(packs.centres, mesh, _KEY)
    names = _numbered(packs._known_count() or 1)
    if packs.lonlat is None:
        return Roster(names)
    if mesh.crs is None:
        raise InputError("packs.lonlat: the region is not on a map; give domain.crs, or centres")
    centres = to_plane(np.array(packs.lonlat), LON_LAT, mesh, "packs.lonlat")
    notes = check_centres(centres, mesh, "packs.lonlat", "write [longitude, latitude], west < 0")
    return Roster(names, centres, notes=notes)


def read_centres(centres: Matrix | Layer, mesh: Mesh, key: str) -> Roster:
    """Centres that are typed in the mesh's coordinates, or read from a file that may name them."""
    if isinstance(centres, Layer):
        return _from_file(centres, True, mesh, key)
    xy = np.array(centres)
    remedy = "move it inside"
    if mesh.crs is not None and (np.abs(xy) <= 360).all():
        form = "as lonlat" if key == _KEY else "in a file, headed lon and lat"
        remedy = f"if these are degrees, give them {form}"
    notes = check_centres(xy, mesh, key, remedy) + degrees_notes(xy, mesh, key, remedy)
    return Roster(_numbered(len(xy)), xy, notes=notes)


def _numbered(count: int) -> tuple[str, ...]:
    return tuple(f"pack_{pack}" for pack in range(count))


def _from_file(layer: Layer, named: bool, mesh: Mesh, key: str) -> Roster:
    notes: list[str] = []
    table, xy, crs, _ = read_points(layer, _NAMES if named else (), mesh, key, notes)
    if len(xy) > limits.PACKS:
        raise InputError(
            f"{key}: {layer.file.name} has {len(xy):,} points, over the limit of "
            f"{limits.PACKS:,} packs; if they are collar fixes, give them as relocations"
        )
    centres = to_plane(xy, crs, mesh, key)
    notes += check_centres(centres, mesh, key, "check its crs, and that x is east and y north")
    columns = table.find_all(*_NAMES) if named else []
    # A GIS may leave a column empty, or fill it with zeros.
    filled = (k for k in columns if {row[k] for row in table.rows} - {"", "0"})
    column = next(filled, None)
    names = () if column is None else tuple(" ".join(name.split()) for name in table.text(column))
    if any(names) and len(set(names) - {""}) < len(names):
        notes.append(f"{key}: names in {layer.file.name} repeat or are missing, so none is used.")
        names = ()
    return Roster(names if any(names) else _numbered(len(centres)), centres, notes=tuple(notes))
