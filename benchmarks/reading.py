"""Whether reading is linear: the time for files of ten times the size, over that for the usual.

python benchmarks/reading.py [--size 20000]
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pyogrio
import shapely

from fem_territory import Domain, Layer, Relocations
from fem_territory.domain.build import build_mesh
from fem_territory.domain.outline import in_plane, plane_of, read_outline
from fem_territory.habitat.fixes import read_fixes

DRIVERS = {".geojson": "GeoJSON", ".shp": "ESRI Shapefile", ".gpkg": "GPKG", ".kml": "KML"}


def shores(size):
    """A wavy coast with half of the vertices, and lakes of ten each with the rest."""
    turn = np.linspace(0, 2 * np.pi, size // 2, endpoint=False)
    coast = (1 + 0.05 * np.sin(40 * turn)) * np.exp(1j * turn)
    side = round((size / 20) ** 0.5)
    grid = np.linspace(-0.6, 0.6, side)
    lake = 0.3 / side * np.exp(2j * np.pi * np.arange(10) / 10)
    rings = [coast, *((grid[:, None] + 1j * grid).reshape(-1, 1) + lake)]
    return [np.column_stack([ring.real, ring.imag]) for ring in rings]


def write_layer(path, shapes, **fields):
    pyogrio.raw.write(
        path, shapely.to_wkb(shapes), list(fields.values()), list(fields), crs="EPSG:4326",
        driver=DRIVERS[path.suffix], geometry_type=shapes[0].geom_type,
    )  # fmt: skip


def outline(path, size):
    rings = shores(size)
    if path.suffix == ".csv":
        blocks = ("".join(f"{x},{y}\n" for x, y in ring) for ring in rings)
        path.write_text("lon,lat\n" + "\n".join(blocks))
    elif path.stem == "lines":
        closed = [np.vstack([ring, ring[:1]]) for ring in rings]
        pieces = [ring[k : k + 6] for ring in closed for k in range(0, len(ring) - 1, 5)]
        write_layer(path, [shapely.LineString(piece) for piece in pieces])
    else:
        write_layer(path, [shapely.Polygon(rings[0], rings[1:])])

    def read():
        polygons, crs = read_outline(Layer(file=path, crs=4326), "domain", [])
        in_plane(polygons, crs, plane_of(polygons, crs, "domain", []), path.name, "domain", [])

    return read


def fixes(path, size):
    xy = np.random.default_rng(0).uniform(-0.9, 0.9, (size, 2))
    animals = np.array([f"wolf {k // 500}" for k in range(size)], dtype=object)
    if path.suffix == ".csv":
        rows = (f"{animal},{x},{y}\n" for animal, (x, y) in zip(animals, xy, strict=True))
        path.write_text("animal,lon,lat\n" + "".join(rows))
    else:
        write_layer(path, shapely.points(xy), animal=animals)
    square = [(-1, -1), (1, -1), (1, 1), (-1, 1)]
    mesh = build_mesh(Domain(polygon=square, crs=4326, mesh_size=10))
    return lambda: read_fixes(Relocations(file=path), mesh)


def seconds(make, name, size):
    with tempfile.TemporaryDirectory() as folder:
        read, times = make(Path(folder, name), size), []
        for _ in range(3):
            start = time.process_time()
            read()
            times.append(time.process_time() - start)
    return min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=20_000, help="the usual vertices, or fixes")
    size = parser.parse_args().size
    print(f"| File | {size:,}, s | {10 * size:,}, s | Ratio |\n|---|---|---|---|")
    cases = [(outline, f"outline{suffix}") for suffix in (*DRIVERS, ".csv")]
    cases += [(outline, "lines.gpkg"), (fixes, "fixes.csv"), (fixes, "fixes.gpkg")]
    for make, name in cases:
        usual, large = (seconds(make, name, count) for count in (size, 10 * size))
        print(f"| `{name}` | {usual:.2f} | {large:.2f} | {large / usual:.1f} |", flush=True)


if __name__ == "__main__":
    main()
