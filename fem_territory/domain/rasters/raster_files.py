"""Which files GDAL may read as a raster.

Left alone, it opens any format, also in the files beside the one named, and some formats point at
other files or at the network. So it sees only a folder of vetted files, under plain names.
"""

import html
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fem_territory.domain.plane import import_rasterio
from fem_territory.domain.rasters.ascii_grid import tidy_copy
from fem_territory.domain.rasters.libgdal import legacy_wkt
from fem_territory.domain.rasters.raster_faults import fault_of
from fem_territory.files.text import marked_encoding
from fem_territory.runtime import hdf5
from fem_territory.runtime.errors import InputError

# Those with a signature come before those that are known by a header beside them.
DRIVERS = (
    *("GTiff", "HFA", "netCDF", "GPKG", "GRIB", "JP2OpenJPEG", "PNG", "JPEG", "GIF", "BMP"),
    *("AAIGrid", "GRASSASCIIGrid", "GSAG", "GSBG", "GS7BG", "PCRaster", "DTED", "USGSDEM"),
    *("AIG", "RRASTER", "RST", "SAGA", "SRTMHGT", "BT", "ENVI", "EHdr", "XYZ"),
)
_OPTIONS = {
    # GDAL would round an ASCII grid to single precision, and cache 5% of the memory.
    "AAIGRID_DATATYPE": "Float64",
    "GRASSASCIIGRID_DATATYPE": "Float64",
    "GDAL_CACHEMAX": 2**27,
    # Settings made for other work would hide the files beside a raster.
    "GDAL_DISABLE_READDIR_ON_OPEN": "NO",
    "GDAL_PAM_ENABLED": "YES",
}
_HEADERS = (".prj", ".hdr", ".sgrd", ".rdc", ".wld", ".aux.xml")
_COMPANIONS = (".gri", ".ige", ".ref", ".tab", ".aux")
_DATA_OF = {".gri": ".grd", ".sgrd": ".sdat", ".rdc": ".rst"}


@contextmanager
def staged(path: Path, key: str) -> Iterator[Path]:
    """The name under which GDAL may open a raster. Its errors meanwhile become `InputError`."""
    rasterio = import_rasterio()
    from rasterio.errors import CRSError, NodataShadowWarning, NotGeoreferencedWarning

    if path.is_dir():
        raise InputError(f"{key}: {path.name} is a folder; export its raster as a GeoTIFF")
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
        rasterio.Env(**_OPTIONS),
    ):
        warnings.simplefilter("ignore", NodataShadowWarning)
        try:
            yield _stage(path, Path(folder), key)
        except (rasterio.errors.RasterioError, CRSError, OSError, UnicodeDecodeError) as error:
            cause = getattr(error, "strerror", None) or str(error.__cause__ or error)
            if "not recognized as" in cause:
                cause = "it is not in a format that docs/habitat.md lists, or lacks its header"
                if hdf5.is_shared() and _start(path).startswith(b"\x89HDF"):
                    cause = (
                        "it is HDF5 but not NetCDF 4 named .nc, or is damaged; or your program "
                        "imported rasterio after DOLFINx, and must import it before"
                    )
            cause = " ".join(cause.replace(f"{folder}/", "").split())[:160]
            raise InputError(
                f"{key}: cannot read {path.name} ({cause}); "
                "export it again as a GeoTIFF or an ASCII grid"
            ) from None


def open_dataset(name: Path | str, drivers: tuple[str, ...] = DRIVERS, **options: str) -> Any:
    """Open a staged file, or a part of one by GDAL's name for it."""
    from rasterio.errors import RasterioIOError
    from rasterio.io import DatasetReader

    try:
        dataset = DatasetReader(str(name), driver=list(drivers), **options)
    except UnicodeDecodeError:
        if isinstance(name, str):
            raise
        _restate_crs(name, drivers)
        dataset = DatasetReader(str(name), driver=list(drivers), **options)
    if fault := fault_of(dataset, Path(name)):
        dataset.close()
        raise RasterioIOError(fault)
    return dataset


def _stage(path: Path, folder: Path, key: str) -> Path:
    if (data := path.with_suffix(_DATA_OF.get(path.suffix, path.suffix))).is_file():
        path = data
    if path.name.lower().endswith(_HEADERS):
        raise InputError(f"{key}: {path.name} only describes a raster; name the file of its pixels")
    main = folder / _plain(path.name)
    name, suffix = path.name.lower(), path.suffix.lower()
    if not tidy_copy(path, main, key):
        if suffix in (".xyz", ".csv", ".txt") and marked_encoding(_start(path)):
            main.write_bytes(_in_utf8(path))
        else:
            main.symlink_to(path.absolute())
    world = (f"{suffix}w", f"{suffix[:2]}{suffix[-1:]}w")
    starts = (name, path.stem.lower())
    headers = {start + end for start in starts for end in _HEADERS + world}
    companions = {start + end for start in starts for end in _COMPANIONS} | {f"{name}.msk"}
    for file in path.absolute().parent.iterdir():
        other, copy = file.name.lower(), folder / _plain(file.name)
        # An Arc/Info grid is a folder of .adf files.
        linked = other in companions or suffix == file.suffix.lower() == ".adf"
        if not (linked or other in headers) or not file.is_file() or copy.exists():
            continue
        if not linked:
            copy.write_bytes(_in_utf8(file))
        elif other.endswith(".msk"):
            if not _start(file).startswith((b"II*\0", b"II+\0", b"MM\0")):
                raise InputError(f"{key}: the mask {file.name} is not a TIFF; remove it")
            copy.symlink_to(file)
            open_dataset(copy, ("GTiff",)).close()
        elif not other.endswith(".aux") or _start(file).startswith(b"EHFA_HEADER_TAG\0"):
            copy.symlink_to(file)
    return main


def _plain(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9.-]", "_", name)


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def _in_utf8(path: Path) -> bytes:
    """A text file in UTF-8, without its pointer to overviews. Accents occur only in labels."""
    raw = path.read_bytes()
    text = raw.decode(marked_encoding(raw) or "utf-8", "replace")
    # GDAL passes over an .aux.xml that starts with an XML declaration.
    text = text[max(text.find("<PAMDataset"), 0) :]
    return re.sub("(?i)OVERVIEW_FILE", "UNUSED", text).encode()


def _restate_crs(path: Path, drivers: tuple[str, ...]) -> None:
    """Put the coordinate system in the staged .aux.xml, in the UTF-8 that rasterio needs."""
    notes, start = path.with_name(f"{path.name}.aux.xml"), "<PAMDataset>"
    text = notes.read_text("utf-8") if notes.exists() else f"{start}</PAMDataset>"
    system = f"<SRS>{html.escape(legacy_wkt(path, drivers))}</SRS>"
    notes.unlink(missing_ok=True)
    notes.write_text(text.replace(start, start + system), "utf-8")
