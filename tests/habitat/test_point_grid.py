"""Grids saved as tables."""

import numpy as np
import pytest

from fem_territory.habitat.grid import open_grid
from fem_territory.runtime.errors import InputError
from fem_territory.scenario import Raster

POINTS = [(x, y, 10 * x + y) for x in (1.5, 2.5, 3.5) for y in (7.25, 7.75)]


@pytest.fixture
def read(tmp_path, box):
    """Gives the values near a corner of each pixel, where a shift would show, and the notes."""

    def at(header, row, points=POINTS, name="deer.csv", **keys):
        rows = [row.format(x=x, y=y, z=z, n=n) for n, (x, y, z) in enumerate(points)]
        text = "\n".join([header, *rows]).lstrip("\n") + "\n"
        (tmp_path / name).write_text(text)
        with open_grid(Raster(raster=tmp_path / name, **keys), box(cuts=1), "key") as grid:
            corners = np.array(POINTS)[:, :2] + [0.45, -0.2]
            found = grid.look_up(*grid.positions(corners).T)[0].tolist(), grid.band.notes()
        assert (tmp_path / name).read_text() == text
        return found

    return at


@pytest.mark.parametrize(
    ("header", "row", "keys"),
    [
        ('"","x","y","deer"', '"{n}",{x},{y},{z}', {}),
        (",x,y,deer", "{n},{x},{y},{z}", {}),
        ("lat,lon,deer", "{y},{x},{z}", {}),
        ("lat_dd,lon_dd,deer", "{y},{x},{z}", {}),
        ("deer\tx\ty", "{z}\t{x}\t{y}", {"name": "deer.txt"}),
        ("x,y,cell,deer", "{x},{y},{n},{z}", {"variable": "deer"}),
        ("", "{x} {y} {n} {z}", {"variable": "4", "name": "deer.xyz"}),
    ],
)
def test_columns_are_found_by_name(read, header, row, keys):
    assert read(header, row, **keys) == ([z for *_, z in POINTS], [])


def test_no_column_is_passed_over_in_silence(read):
    with pytest.raises(InputError, match=r"^key.variable: deer.csv holds deer, altitude; choose"):
        read("x,y,deer,altitude", "{x},{y},{z},2000")
    values, (note,) = read("x,y,z,altitude", "{x},{y},{z},2000")
    assert values == [z for *_, z in POINTS] and "z, altitude, and only z is used" in note
    with pytest.raises(InputError, match="over three columns"):
        read("", "{x} {y} {z} 2000", sorted(POINTS, key=lambda p: p[1]), name="deer.points")


@pytest.mark.parametrize(
    ("extra", "message"),
    [((1.5, 7.25, 1), "line 8: repeats"), ((4.1, 7.25, 1), "not on a regular")],
)
def test_points_that_are_no_grid_are_refused(read, extra, message):
    with pytest.raises(InputError, match=message):
        read("x,y,deer", "{x},{y},{z}", [*POINTS, extra])
