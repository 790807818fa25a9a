"""The members of a .zip or .kmz: which are layers, which are tables, and which are neither."""

import shutil
import zipfile
from pathlib import Path, PurePosixPath

from fem_territory.runtime.errors import InputError, suggestion
from fem_territory.scenario.sources import Layer

ARCHIVES = (".zip", ".kmz")
SHEETS = (".xlsx", ".xlsm", ".ods")
SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
_KINDS = (
    (".shp", ".gpkg", ".geojson", ".kml"),
    (".gdb", ".fgb", ".gpx", ".geojsonl", ".topojson"),
    (".json",),
)
_LAYERS = sum(_KINDS, ())
_TABLES, _TEXTS = (".csv", ".tsv", *SHEETS), (".txt", ".dat")
_DATA = (*_LAYERS, *_TABLES, *ARCHIVES, ".xls", ".gml", ".tab", ".mif", ".dxf", ".sqlite")


def _members(archive: zipfile.ZipFile, *suffixes: str) -> list[str]:
    """A geodatabase is a folder, whose files all count as of its kind."""
    return [
        name
        for name in archive.namelist()
        if not (path := PurePosixPath(name.lower())).name.startswith(".")
        and (".gdb" if path.parent.suffix == ".gdb" else path.suffix) in suffixes
    ]


def extract(archive: zipfile.ZipFile, names: list[str], folder: Path) -> list[Path]:
    if sum(archive.getinfo(name).file_size for name in names) > shutil.disk_usage(folder).free:
        raise ValueError("there is no room to unpack it")
    return [Path(archive.extract(name, folder)) for name in names]


def unpack(path: Path, folder: Path, *, nested: bool = False) -> tuple[list[Path], list[str]]:
    """The files of layers, with those of an archive within, and the names of all other data."""
    folder.mkdir()
    with zipfile.ZipFile(path) as archive:
        inner = [] if nested else _members(archive, *ARCHIVES)
        # A GeoPackage that was open has its latest changes in a file beside it.
        taken = _members(archive, *_LAYERS, *SIDECARS, ".gpkg-wal")
        others = sorted(set(_members(archive, *_DATA)) - {*taken, *inner})
        extract(archive, taken, folder)
        for file in extract(archive, inner, folder):
            packed = file.rename(folder.with_name("inner"))
            if zipfile.is_zipfile(packed):
                others += unpack(packed, file, nested=True)[1]
            else:
                others.append(file.name)
    found = [file for file in sorted(folder.rglob("*")) if file.suffix.lower() in _LAYERS]
    return [file for file in found if file.is_dir() == (file.suffix.lower() == ".gdb")], others


def rank(member: Path) -> tuple[bool, bool, int]:
    """Later kinds, and the members of an archive within, are often mere extras."""
    kind = next(k for k, kinds in enumerate(_KINDS) if member.suffix.lower() in kinds)
    return kind == 2, any(folder.suffix.lower() in ARCHIVES for folder in member.parents), kind


def packed_table(layer: Layer, key: str) -> tuple[str, list[str]] | None:
    """The table that ``layer`` names in a .zip, or else its only data; and the rest."""
    if layer.file.suffix.lower() != ".zip":
        return None
    try:
        with zipfile.ZipFile(layer.file) as archive:
            tables, texts = _members(archive, *_TABLES), _members(archive, *_TEXTS)
            layers, data = _members(archive, *_LAYERS, *ARCHIVES), _members(archive, *_DATA)
    except (OSError, zipfile.BadZipFile):
        return None  # The reader of layers says what is wrong.
    named = [name for name in tables + texts if layer.layer in (name, PurePosixPath(name).name)]
    found = named or ([] if layers else tables or texts)
    if len(found) > 1:
        raise InputError(
            f"{key}.layer: {layer.file.name} has {len(found)} tables; "
            f"{suggestion(layer.layer or '', found)}"
        )
    return (found[0], [name for name in data if name != found[0]]) if found else None
