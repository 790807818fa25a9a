"""The same fixes and dens, in every kind of file, give what a plain table of them gives."""

import json

import numpy as np
import pyproj
import pytest
import shapely
from gis_files import geojson, write_archive, write_layer, write_ods, write_workbook

from fem_territory.habitat.fixes import read_fixes
from fem_territory.habitat.roster import read_roster
from fem_territory.runtime.errors import InputError
from fem_territory.scenario import Packs, Relocations

PLACES = np.random.default_rng(0).uniform(-0.05, 0.05, (40, 2)).round(5)
ANIMALS = ["Alpha"] * 20 + ["Beta"] * 20
ORIGIN = (-30, 46)  # Between UTM zones 25 and 26.
LONLAT = PLACES + ORIGIN
ROWS = [[animal, *place] for animal, place in zip(ANIMALS, LONLAT.tolist(), strict=True)]


@pytest.fixture(scope="module")
def park(box):
    return box((-10, -10), (10, 10), cuts=4, origin=ORIGIN)


def csv(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]), "utf-8")
    return path


def assert_the_same(mesh, file, lonlat=LONLAT, **keys):
    found = read_fixes(Relocations(file=file, **keys), mesh)
    assert list(found.packs) == ["Alpha", "Beta"]
    expected = np.column_stack(pyproj.Proj(mesh.crs)(*lonlat.T))
    placed = np.vstack([own.places for animals in found.packs.values() for own in animals])
    np.testing.assert_allclose(placed, expected, atol=5e-3)
    return found


@pytest.mark.filterwarnings("ignore:Field")
@pytest.mark.parametrize("suffix", [".shp", ".gpkg", ".geojson", ".gdb"])
def test_layers_of_points(park, tmp_path, suffix):
    points = shapely.points(np.column_stack(pyproj.Proj("EPSG:3857")(*LONLAT.T)))
    file = write_layer(
        tmp_path / f"a{suffix}", [*points, *points[:2]], "EPSG:3857", id=range(1, 43),
        name=[*ANIMALS, "Alpha", "Alpha"], visible=[True] * 40 + [False, True], year=[1] * 41 + [2],
    )  # fmt: skip
    assert assert_the_same(park, file, where="year = 1").counts["not_visible"] == 1
    with pytest.raises(InputError, match="did you mean 'name'"):
        read_fixes(Relocations(file=file, id="nam"), park)


def test_numbers_as_names(park, tmp_path):
    file = write_layer(tmp_path / "a.gpkg", shapely.points(LONLAT[:4]), animal=[7, 7, 12, np.nan])
    found = read_fixes(Relocations(file=file), park)
    assert list(found.packs) == ["7", "12"] and found.counts["incomplete"] == 1


def test_tracks(park, tmp_path):
    def track(name, places):
        first, *rest = (f'<trkpt lon="{x}" lat="{y}"><name>{x}</name></trkpt>' for x, y in places)
        lost = '<trkpt lon="-30" lat="46"><fix>none</fix></trkpt>'
        segments = f"<trkseg>{first}</trkseg><trkseg>{lost}{''.join(rest)}</trkseg>"
        return f"<trk><name>{name}</name>{segments}</trk>"

    file = tmp_path / "a.gpx"
    file.write_text(f"<gpx>{track('Alpha', LONLAT[:20])}{track('Beta', LONLAT[20:])}</gpx>")
    assert "2 points" in assert_the_same(park, file).notes[0]
    assert_the_same(park, file, layer="tracks")
    lines = shapely.linestrings(LONLAT.reshape(2, 20, 2))
    file = write_layer(tmp_path / "a.kml", lines, name=["Alpha", "Beta"])
    assert "vertices of 2 lines" in assert_the_same(park, file).notes[0]


def test_workbooks_and_wkt(park, tmp_path):
    sheet = [
        ["Collars, 2020"],
        [],
        ["Animal", "Lon (°)", "Lat (°)"],
        *ROWS,
        ["Beta", "#N/A", "#N/A"],
    ]
    file = write_workbook(
        tmp_path / "a.xlsx", Animals=[["animal", "sex"], ["Alpha", "F"]], GPS=sheet
    )
    assert assert_the_same(park, file).counts["incomplete"] == 1
    file = write_workbook(tmp_path / "b.xlsx", A=sheet, B=sheet)
    with pytest.raises(InputError, match=r"relocations\.layer: .*choose from A, B"):
        assert_the_same(park, file)
    assert not assert_the_same(park, file, layer="B").notes[1:]
    rows = [[animal, f"POINT ({x} {y})"] for animal, x, y in ROWS] + [["Beta", ""]]
    assert_the_same(park, csv(tmp_path / "a.csv", "animal,WKT", rows), crs=4326)


@pytest.mark.parametrize(
    ("header", "kept", "hidden"),
    [
        ("manually-marked-outlier", "", "true"),
        ("algorithm.marked.outlier", "NA", "TRUE"),
        ("visible,import_marked_outlier", "true,false", "true,1"),
        ("algorithm-marked-outlier,manually-marked-valid", "true,true", "true,"),
        ("algorithm,outlier,manually_m", "1,0.3,", "1,0.3,T"),
        ("outlier", "", "x"),
        ("outlier", "0", "-1"),
        ("outlier", "FALSO", "VERO"),
        ("outlier", "?", "TRUE"),
        ("visible", "1.000000", "0.000000"),
        ("manually-marked-outlier", "#N/A", "true"),
    ],
)
def test_outlier_flags(park, tmp_path, header, kept, hidden):
    rows = [[*row, kept] for row in ROWS] + [["Beta", -30, 46, hidden], ["Gamma", -30, 46, hidden]]
    found = assert_the_same(park, csv(tmp_path / "a.csv", f"id,lon,lat,{header}", rows))
    assert found.counts["not_visible"] == 2 and "Gamma starts no pack" in found.notes[-1]
    assert ("neither true nor false" in found.notes[0]) == (kept in ("?", "1,0.3,"))


@pytest.mark.parametrize(
    "place",
    [(-30, 999), (-9999, -9999), ("no fix", "no fix"), ("inf", 46), (-30, "#VALUE!"), (150, -46)],
)
def test_one_impossible_fix(park, tmp_path, place):
    rows = [*ROWS[:5], ["Beta", *place], *ROWS[5:]]
    found = assert_the_same(park, csv(tmp_path / "a.csv", "id,lon,lat", rows))
    assert found.counts["impossible"] == 1 and "line 7" in found.notes[0]


def test_fixes_that_are_all_impossible_are_refused(park, tmp_path):
    with pytest.raises(InputError, match="is no place"):
        assert_the_same(park, csv(tmp_path / "a.csv", "id,lon,lat", [["A", 46, 130]] * 2))


@pytest.mark.parametrize(
    ("latitude", "letter", "header", "crs"),
    [
        (46, "N", "utm-zone", None),
        (46, "N", "utm-zone", 32626),
        (46, "", "Zone", 32625),
        (46, "T", "UTM Zone", None),
        (46, ".0", "zone", 32625),
        (46, "T", "GPS UTM Zone", 32625),
        (-35, " South", "utm_zone", None),
        (35, "S", "utm-zone", None),
        (-35, "S", "utm-zone", None),
        (-35, "H", "utm-zone", 32726),
    ],
)
def test_each_row_in_its_own_utm_zone(box, tmp_path, latitude, letter, header, crs):
    mesh, lonlat = (
        box((-10, -10), (10, 10), cuts=4, origin=(-30, latitude)),
        np.add(PLACES, (-30, latitude)),
    )
    rows = []
    for animal, (lon, lat) in zip(ANIMALS, lonlat, strict=True):
        zone = 25 + (lon > -30)
        utm = pyproj.Proj(f"EPSG:{32600 + 100 * (latitude < 0) + zone}")
        rows.append([animal, *utm(lon, lat), f"{zone}{letter}"])
    file = csv(tmp_path / "a.csv", f"animal,utm-easting,utm-northing,{header}", rows)
    assert_the_same(mesh, file, lonlat, crs=crs)


@pytest.mark.parametrize(
    ("header", "zones"),
    [
        ("utm-zone", ("25N", "26N")),
        ("utm-zone", ("NA", "26.0")),
        ("zone", (1, 2)),
        ("zone", (27, 27)),
    ],
)
def test_a_column_of_zones_that_does_not_apply(park, tmp_path, header, zones):
    utm = pyproj.Proj("EPSG:32626")
    rows = [[animal, *utm(lon, lat), zones[lon > -30]] for animal, lon, lat in ROWS]
    assert not assert_the_same(
        park, csv(tmp_path / "a.csv", f"id,x,y,{header}", rows), crs=32626
    ).notes


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        ({"Alpha": 29, "Beta": 30, "Alpah": 1}, "'Alpah' (1 fix, for 'Alpha'?)"),
        ({"Alpha": 60, "Beta": 30, "Alpah": 15}, "'Alpah' (15 fixes, for 'Alpha'?)"),
        ({"F53": 30, "F 53": 25}, "'F 53' (25 fixes, for 'F53'?)"),
        ({"7": 30, "007": 25}, "'007'"),
        ({"F53": 30, "test": 2}, "'test' (2 fixes)"),
        ({"F53": 300, "F54": 12, "Wolf 1": 90, "Wolf 2": 20, "1.2": 30, "12": 30}, None),
        ({"A": 1, "B": 2}, None),
    ],
)
def test_a_mistyped_animal_is_pointed_at(park, tmp_path, counts, words):
    rows = [[name, *ORIGIN] for name, count in counts.items() for _ in range(count)]
    notes = read_fixes(
        Relocations(file=csv(tmp_path / "a.csv", "animal,lon,lat", rows)), park
    ).notes
    assert words in notes[0] if words else not notes


def test_dens_in_any_kind_of_file(park, tmp_path):
    (tmp_path / "a.gpx").write_text(
        '<gpx><wpt lon="-30.05" lat="46"><name>West</name></wpt>'
        '<wpt lon="-29.95" lat="46.05"><name>East</name></wpt></gpx>'
    )
    rows = [["name", "lon", "lat"], ["West", "30°03'W", "46°N"], ["East", "29°57'W", "46°03'N"]]
    write_workbook(tmp_path / "a.xlsx", Dens=rows)
    places = [(-30.05, 46), (-29.95, 46.05)]
    write_layer(tmp_path / "a.gdb", shapely.points(places), pack=["West", "East"])
    expected = [pyproj.Proj(park.crs)(*place) for place in places]
    for file in tmp_path.iterdir():
        roster = read_roster(Packs(centres=file), park)
        assert roster.names == ("West", "East") and not roster.notes
        np.testing.assert_allclose(roster.centres, expected, atol=1e-6)
    (tmp_path / "a.json").write_text(geojson(shapely.Point(ORIGIN), used=[True, False]))
    assert read_roster(Packs(centres=tmp_path / "a.json"), park).names == ("pack_0",)


@pytest.mark.parametrize(
    ("header", "cells", "words"),
    [
        ("Id,Name", "0,{animal}", None),
        ("ID,animal,Id", "{row},{animal},0", None),
        ("individual-local-identifier,tag-local-identifier", ",{animal}", None),
        ("individual-local-identifier,tag-local-identifier", "{animal},{odd}", None),
        ("animal,collar id", "{animal},{odd}", None),
        ("individual,tag-local-,individu_1", "Canis lupus,{odd},{animal}", None),
        ("individual,individu_1", "{animal},Canis lupus", None),
        ("animal,name", "wolf,{animal}", "from column 'name'"),
        ("id,name", "{animal},{odd}", "'name' would group"),
    ],
)
def test_the_column_of_animals(park, tmp_path, header, cells, words):
    rows = [
        [cells.format(animal=animal, row=row, odd=row % 2), *place]
        for row, (animal, *place) in enumerate(ROWS)
    ]
    notes = assert_the_same(park, csv(tmp_path / "a.csv", f"{header},lon,lat", rows)).notes
    assert words in notes[0] if words else not notes


def test_one_animal_with_two_collars(park, tmp_path):
    rows = [["Alpha", row // 20, *place] for row, place in enumerate(LONLAT)]
    file = csv(tmp_path / "a.csv", "animal,collar id,lon,lat", rows)
    assert list(read_fixes(Relocations(file=file), park).packs) == ["Alpha"]


def test_long_numbers_as_names(park, tmp_path):
    names, layer = [None, 10**17, 10**17 + 1], json.loads(geojson(*shapely.points(LONLAT[:3])))
    for feature, name in zip(layer["features"], names, strict=True):
        feature["properties"] = {"animal": name}
    (file := tmp_path / "a.json").write_text(json.dumps(layer))
    assert list(read_fixes(Relocations(file=file, id="animal"), park).packs) == list(
        map(str, names[1:])
    )


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("animal,lon,lat", [["Alpha", "No fix", "No fix"], *ROWS]),
        ("animal,lon,lat", [["Alpha", "failed", "n.d."], *ROWS]),
        ("animal,lon,lat", [["text", "(°E)", "(°N)"], *ROWS]),
        ("animal,lon,lat,2019,2020", [[*row, 3, 4] for row in ROWS]),
        ('"animal","lon","lat"', [[f'"{k}"', *row] for k, row in enumerate(ROWS, start=1)]),
        ("animal,lon,lat,note", [[*row, '"fed,\nslept, 2, 3 h"'] for row in ROWS]),
    ],
)
def test_the_header_is_found(park, tmp_path, header, rows):
    assert_the_same(park, csv(tmp_path / "a.csv", header, rows))


@pytest.mark.parametrize("first", [ROWS[5], ["Alpha", "", ""]])
def test_ditto_marks_do_not_swallow_rows(park, tmp_path, first):
    rows = [[*row, "ok"] for row in ROWS]
    rows[5], rows[8][-1] = [*first, '"'], '"'
    with pytest.raises(InputError, match=r"line 7.*quotation marks"):
        assert_the_same(park, csv(tmp_path / "a.csv", "animal,lon,lat,note", rows))


def test_tables_in_archives_and_ods(park, tmp_path):
    sheet = write_ods(tmp_path / "a.ods", [["animal", "lon", "lat"], *ROWS], 20_000)
    table = csv(tmp_path / "a.csv", "animal,lon,lat", ROWS)
    for file in (
        sheet,
        write_archive(tmp_path / "a.zip", table),
        write_archive(tmp_path / "b.zip", sheet),
    ):
        assert not assert_the_same(park, file).notes
    with pytest.raises(InputError, match=r"2 tables; choose from a\.csv, a\.ods"):
        assert_the_same(park, write_archive(tmp_path / "c.zip", table, sheet))


def test_a_pin_does_not_displace_tracks_nor_a_road_fixes(park, tmp_path):
    def saved(shapes, names):
        features = [
            json.loads(geojson(one, name=name))["features"][0]
            for one, name in zip(shapes, names, strict=True)
        ]
        (tmp_path / "a.json").write_text(
            json.dumps({"type": "FeatureCollection", "features": features})
        )
        return tmp_path / "a.json"

    lines = shapely.linestrings(LONLAT.reshape(2, 20, 2))
    assert_the_same(park, saved([*lines, shapely.Point(ORIGIN)], ["Alpha", "Beta", "Camp"]))
    assert_the_same(
        park, saved([*shapely.points(LONLAT), lines[0].segmentize(1e-3)], [*ANIMALS, "Road"])
    )


def test_names_of_dens_pass_over_an_empty_column(park, tmp_path):
    rows = [["", "A", -30, 46], ["", "B", -30.05, 46], ["", "Mean", -30.025, 46]]
    roster = read_roster(Packs(centres=csv(tmp_path / "a.csv", "Name,NAME,lon,lat", rows)), park)
    assert roster.names == ("A", "B") and "summary" in roster.notes[0]
