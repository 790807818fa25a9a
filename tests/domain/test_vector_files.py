"""Outlines in files as people make them. Areas are those of squares, in the file's own numbers."""

import http.server
import json
import os
import sqlite3
import subprocess
import sys
import threading
import zipfile

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely
from gis_files import geojson, write_archive, write_layer, write_workbook

from fem_territory.domain.outline import layer_in_plane, read_outline, repaired
from fem_territory.domain.rings import is_valid
from fem_territory.runtime.errors import InputError
from fem_territory.scenario import Layer, Scenario
from fem_territory.scenario.whole import identity

PARK, LAKE, POND = shapely.box(0, 0, 10, 10), shapely.box(1, 1, 4, 4), shapely.box(6, 6, 8, 8)
ISLE = shapely.box(12, 2, 15, 5)


def read(file, **keys):
    """The region, and all notes as one text."""
    notes = []
    polygons, _ = read_outline(Layer(file=file, **keys), "domain", notes)
    return repaired(polygons, "it", "domain", notes), " ".join(notes)


@pytest.fixture
def text(tmp_path):
    def read_text(name, content, **keys):
        (tmp_path / name).write_text(content, encoding="utf-8")
        return read(tmp_path / name, **keys)

    return read_text


def lines(*texts):
    return geojson(*(shapely.from_wkt(f"LINESTRING ({one})") for one in texts), name="a")


@pytest.mark.parametrize(
    ("texts", "area", "words"),
    [
        (["0 0, 10 0", "0 10, 10 10, 10 0", "0 10, 0 0", "1 1, 4 1, 4 4, 1 4, 1 1"], 91, "joined"),
        (["0 0, 10 0, 10 10, 0 10, 0 0", "1 1, 4 1, 4 4", "1 1, 1 4, 4 4"], 91, "joined"),
        (["-1 0, 11 0", "10 -1, 10 11", "11 10, -1 10", "0 11, 0 -1"], 100, "16.7% of the length"),
        (["0 0, 10 0, 10 10, 0 10, 0 0.1"], 100, "closed 1 small gap"),
        (["0 0, 10 0, 10 10", "10 10, 0 10, 0 0", "0 0, 10 10"], 100, "Merged the 2"),
        (
            ["0 0, 10 0, 10 10, 0 10, 0 5", "1 1, 4 1, 4 4, 1 4, 1 1"],
            9,
            "open line of a.json, 74.5%",
        ),
        (["0 0, 10 0, 10 10, 0 10, 0 0"] * 2 + ["1 1, 4 1, 4 4, 1 4, 1 1"], 91, "3 closed"),
    ],
)
def test_lines_are_joined_or_named(text, texts, area, words):
    region, notes = text("a.json", lines(*texts))
    assert region.area == pytest.approx(area) and words in notes


def test_a_fence_with_a_wide_gap_is_refused_with_its_place(text):
    with pytest.raises(InputError, match=r"enclose nothing.* \(0, [05]\)"):
        text("a.json", lines("0 0, 10 0, 10 10, 0 10, 0 5"))


def test_the_quick_test_of_validity_agrees_with_geos():
    random, verdicts = np.random.default_rng(0), []
    for _ in range(1000):
        middles = random.choice([0, 0, 0, 0, 9, 30], 4)
        sizes = random.choice(np.arange(1, 14), 4, replace=False)
        rings = shapely.get_rings(shapely.box(middles - sizes, -sizes, middles + sizes, sizes))
        polygons = shapely.polygons(rings, indices=np.cumsum([0, *random.integers(0, 2, 3)]))
        verdicts.append(shapely.multipolygons(polygons).is_valid)
        assert is_valid(polygons) == verdicts[-1]
    assert sum(verdicts) > 10


def ring(shape):
    places = " ".join(f"{x},{y},0" for x, y in shape.exterior.coords)
    return f"<LinearRing><coordinates>{places}</coordinates></LinearRing>"


def polygon(shell, *holes):
    inner = f"<innerBoundaryIs>{''.join(map(ring, holes))}</innerBoundaryIs>" if holes else ""
    return f"<Polygon><outerBoundaryIs>{ring(shell)}</outerBoundaryIs>{inner}</Polygon>"


def mark(*shapes):
    return f"<Placemark><name>a &amp; b</name>{''.join(shapes)}</Placemark>"


BOX = "<LatLonBox><north>20</north><south>-5</south><east>20</east><west>-5</west></LatLonBox>"
PIN = "<Point><coordinates>1,1</coordinates></Point>"


@pytest.mark.parametrize(
    ("body", "area", "words"),
    [
        (mark(polygon(PARK, LAKE, POND)), 87, ""),
        (mark(polygon(PARK), polygon(ISLE)), 109, ""),
        (mark(polygon(PARK)) + mark(polygon(ISLE)), 109, ""),
        (mark(polygon(PARK).replace(",0 ", ",NaN ")), 100, ""),
        (mark(polygon(PARK)) + mark(PIN.replace("1,1", "NA,NA")), 100, "Left out 1 of"),
        (mark(ring(PARK)) + mark(ring(LAKE)), 91, "2 closed lines"),
        (f"<GroundOverlay>{BOX}</GroundOverlay>{mark(polygon(PARK))}", 100, "1 picture"),
        (
            f"<NetworkLink><Link><href>b.kml</href></Link></NetworkLink>{mark(polygon(PARK))}",
            100,
            "1 link",
        ),
        (mark(polygon(PARK)) + mark(polygon(LAKE)), 100, "for a lake, use subtract"),
        (
            f"<Document><Folder><name>pins</name>{mark(PIN)}</Folder><Folder><name>none</name>"
            f"</Folder><Folder><name>land</name>{mark(polygon(PARK))}</Folder></Document>",
            100,
            "layer land of a.kml, and left out pins.",
        ),
    ],
)
def test_all_of_a_kml_file_is_used_or_named(text, body, area, words):
    region, notes = text("a.kml", f'<kml xsi:undeclared="prefix">{body}</kml>')
    assert region.area == area and (words in notes if words else not notes)


def folder(name, *contents):
    return f"<Folder><name>{name}</name>{''.join(contents)}</Folder>"


@pytest.mark.parametrize(
    ("layer", "area", "words"),
    [("All", 110, ""), ("Park", 109, "'Park (#2)'"), ("Park (#2)", 1, ""), ("Isles", 9, "")],
)
def test_a_folder_includes_its_subfolders(text, layer, area, words):
    park = folder("Park", mark(polygon(PARK)), folder("Isles", folder("East", mark(polygon(ISLE)))))
    twin = folder("Park", mark(polygon(shapely.box(20, 0, 21, 1))))
    body = f"<Document><name>All</name>{park}{twin}</Document>"
    region, notes = text("a.kml", f"<kml>{body}</kml>", layer=layer)
    assert region.area == area and (words in notes if words else not notes)


def test_junk_among_kml_coordinates_is_not_read_as_zero(text):
    with pytest.raises(InputError, match="'x' among its coordinates"):
        text("a.kml", f"<kml>{mark(polygon(PARK).replace('10.0,10.0', 'x,10.0'))}</kml>")


def test_a_walk_round_the_park(text):
    walk = [
        (0, 0, "3d"),
        (10, 0, "3d"),
        (50, 50, "none"),
        (10, 10, "2d"),
        (0, 10, "3d"),
        (0, 0.1, "3d"),
    ]
    points = "".join(f'<trkpt lon="{x}" lat="{y}"><fix>{fix}</fix></trkpt>' for x, y, fix in walk)
    region, notes = text(
        "a.gpx", f'<gpx><wpt lon="1" lat="1"/><trk><trkseg>{points}</trkseg></trk></gpx>'
    )
    assert region.area == 100 and "1 point of a.gpx with no position" in notes


SHELL, HOLE = (shapely.get_coordinates(one).tolist() for one in (PARK, LAKE))
BROKEN = [[1, 1], [2, None], [2, 2], [1, 1]]
FEATURE = json.dumps(json.loads(geojson(PARK))["features"][0])
ESRI = {
    **{"geometryType": "esriGeometryPolygon", "spatialReference": {"wkid": 4326}, "fields": []},
    "features": [{"attributes": {}, "geometry": {"rings": [SHELL[::-1], HOLE]}}],
}
TOPOLOGY = {
    "type": "Topology",
    "objects": {"park": {"type": "Polygon", "arcs": [[0], [1]]}},
    "arcs": [SHELL, HOLE],
}


@pytest.mark.parametrize(
    ("content", "area", "words"),
    [
        (geojson({"type": "Polygon", "coordinates": [SHELL, BROKEN]}), 100, "damaged"),
        (geojson({"type": "MultiPolygon", "coordinates": [[SHELL], HOLE]}), 100, "damaged"),
        (geojson(PARK)[:-2] + f", {shapely.to_geojson(ISLE)}]}}", 100, "1 member"),
        (shapely.to_geojson(PARK)[:-2] + ",]}", 100, ""),
        (
            geojson(PARK, open=[True, False], since="1987-00-00", more={"a": [1]}, type="link"),
            100,
            "",
        ),
        (FEATURE + "\n" + json.dumps(json.loads(geojson(ISLE))["features"][0]), 109, ""),
        (geojson(PARK, attributes="a", geometry="Polygon", type="topology"), 100, ""),
        (
            geojson(
                PARK,
                type="Point",
                coordinates="4N 1W",
                style={"type": "polygon", "coordinates": None},
            ),
            100,
            "",
        ),
        (geojson({"type": "Polygon", "coordinates": [[[*xy, None] for xy in SHELL]]}), 100, ""),
        (json.dumps(ESRI), 91, ""),
        (json.dumps({**ESRI, "exceededTransferLimit": True}), 91, "only some"),
        (json.dumps(TOPOLOGY), 91, ""),
    ],
)
def test_all_of_a_json_file_is_used_or_named(text, content, area, words):
    region, notes = text("a.json", content, crs=4326)
    assert region.area == area and (words in notes if words else not notes)


def test_a_broken_line_of_a_sequence_is_not_skipped(text):
    with pytest.raises(InputError, match="line 2"):
        text("a.geojsonl", f"{FEATURE}\n{{broken\n{FEATURE}")


def test_geojson_is_not_held_to_gdals_limit(text):
    pyogrio.set_gdal_config_options({"OGR_GEOJSON_MAX_OBJ_SIZE": "0.01"})
    try:
        assert text("a.geojson", geojson(PARK.segmentize(0.01)))[0].area == pytest.approx(100)
        assert pyogrio.get_gdal_config_option("OGR_GEOJSON_MAX_OBJ_SIZE") == "0.01"
    finally:
        pyogrio.set_gdal_config_options({"OGR_GEOJSON_MAX_OBJ_SIZE": None})


SQUARE, SMALL = "0,0\n10,0\n10,10\n0,10\n", "12,2\n15,2\n15,5\n12,5\n"


def labelled(rows, label):
    return rows.replace("\n", f",{label}\n")


@pytest.mark.parametrize(
    ("content", "area", "words"),
    [
        (f"x,y\n{SQUARE}\n{SMALL}", 109, "line 7"),
        (f"x,y\n{SQUARE},\n1,1\n4,1\n4,4\n1,4\n", 91, "1 new ring"),
        (f"x,y\n{SQUARE}x,y\n{SMALL}", 109, "1 new ring"),
        (f"x,y\n{SQUARE}\n{SMALL}".replace("\n", "\n\n"), 109, "1 new ring"),
        (f"x,y\n{SQUARE}NA,NA\n{SMALL}", 109, ""),
        (f"x,y\n{SQUARE}0,0\n\n{SMALL}12,2\n", 109, ""),
        (f"x,y,name\n{labelled(SQUARE, 'main')}{labelled(SMALL, 'isle')}", 109, "1 new ring"),
        ("x,y\n0,0\n5,0\n10,0\n10,5\n\n10,10\n5,10\n0,10\n0,5\n", 100, "as one ring"),
        ("x,y\n0,0\n5,0\n10,0\n\n10,10\n5,10\n0,10\n0,0\n", 100, ""),
        ("x,y,id\n0,0,1\n10,0,2\n10,10,3\n0,10,4\n", 100, ""),
        ("x,y\n0,0\n0,0\n10,0\n10,10\n0,10\n0,0\n0,0\n", 100, ""),
        (f'WKT,x,y\n"{PARK.wkt}",5,5\n"{ISLE.wkt}",13.5,3.5\n', 109, ""),
        (f"x,y,WKT\n{labelled(SQUARE, 'POINT (0 0)')}", 100, ""),
        (f"x,y,id,ID\n{labelled(SQUARE, '1,2')}", 100, ""),
        ("n,x,y\n1,0,0\n2,10,0\n3,10,10\n4,0,10\n\nMean:,5,5\nMax,10,10\n", 100, "(mean, max)"),
        ("n,x,y\nAda,0,0\nBo,10,0\nCy,10,10\nMax,0,10\n", 100, ""),
        (f'name,WKT\npark,"{(PARK - LAKE).segmentize(0.002).wkt}"\n', 91, ""),
    ],
    ids=range(17),
)
def test_rings_of_a_table(text, content, area, words):
    region, notes = text("a.csv", content, crs="none")
    assert region.area == pytest.approx(area) and (words in notes if words else not notes)


@pytest.mark.parametrize(
    ("west", "south"),
    [
        ("0°30'36\"W", "12°15'18\"S"),
        ("W 0º 30′ 36″", "S 12˚ 15’ 18’’"),
        ("-0:30:36", "−12:15:18.0"),
        ("0 30.6 W", "12°15.3's"),
        ("0.51W", "-12.255°"),
        ("-0d30m36s", "12d15m18sS"),
    ],
)
def test_degrees_and_minutes(text, west, south):
    rows = f"Corners\nlat;lon\n{south};{west}\n{south};1°E\n1°N;1°E\n1°N;{west}\n"
    region, _ = text("a.csv", rows, crs=4326)
    assert region.bounds == pytest.approx((-0.51, -12.255, 1, 1))


@pytest.mark.parametrize(
    ("header", "row", "bounds", "words"),
    [
        ("LATITUDE,N/S,LONGITUDE,E/W", "{y},S,{x},W", (-3, -2, -1, -1), ""),
        ("a,lat,b,lon", "N,{y},west,{x}", (-3, 1, -1, 2), ""),
        ("lat,lon,EW", "{y},{x},W", (-3, 1, -1, 2), ""),
        ("Longitude (W),Latitude (°S)", "{x},{y}", (-3, -2, -1, -1), ""),
        ("Longitude (W),Latitude (N)", "-{x},{y}", (-3, 1, -1, 2), ""),
        ("lon,lat\ndegrees_west,degrees_north", "{x},{y}", (-3, 1, -1, 2), ""),
        ("lon (E/W),lat (WGS)", "{x},{y}", (1, 1, 3, 2), ""),
        ("lon,lat,lat band", "{x},{y},S", (1, 1, 3, 2), "Did not take column 'lat band'"),
    ],
)
def test_hemispheres_apart_from_the_numbers(text, header, row, bounds, words):
    rows = [row.format(x=x, y=y) for x, y in [(1, 1), (3, 1), (3, 2), (1, 2)]]
    rows.append(",".join(["NA"] * len(row.split(","))))
    region, notes = text("a.csv", "\n".join([header, *rows]), crs=4326)
    assert region.bounds == bounds and (words in notes if words else not notes)


def test_hemispheres_that_differ_by_row(text):
    rows = "LATITUDE,N/S,LONGITUDE,E/W\n2,S,3,W\n2,S,1,E\n1,N,1,E\n1,N,3,W\n"
    assert text("a.csv", rows, crs=4326)[0].bounds == (-3, -2, 1, 1)
    with pytest.raises(InputError, match=r"line 3.*negative among degrees west"):
        text("a.csv", "lon (W),lat\n3,0\n-1,0\n3,2\n", crs=4326)


@pytest.mark.parametrize(
    ("cell", "message"),
    [("5°N", "not marked E or W"), ("5°61'E", "not a finite"), ("-5°E", "not a finite")],
)
def test_angles_that_cannot_be_right(text, cell, message):
    with pytest.raises(InputError, match=f"line 3.*{message}"):
        text("a.csv", f"lon,lat\n0°,0°\n{cell},0°\n3°,3°\n", crs=4326)


def test_outline_in_a_workbook(tmp_path):
    corners = [["x", "y", None], [0, 0], [10, 0, "gate"], [10, 10], [0, 10], []]
    sheet = [["My park"], [], *corners, [12, 2], [15, 2], [15, 5], [12, 5]]
    file = write_workbook(tmp_path / "a.xlsx", About=[["Surveyed in May"]], Corners=sheet, Spare=[])
    region, notes = read(file, crs="none")
    assert region.area == 109 and "left out About." in notes
    with pytest.raises(InputError, match="did you mean 'Corners'"):
        read(file, crs="none", layer="corners")


@pytest.mark.parametrize("suffix", [".shp", ".gpkg", ".geojson", ".fgb", ".gdb"])
@pytest.mark.parametrize("packed", [False, True])
def test_names_of_files_and_folders_do_not_matter(tmp_path, suffix, packed):
    write_layer(tmp_path / f"park{suffix}", [PARK, ISLE], name=["a", "b"])
    odd = "final! {v2} #1?%20;$x 'é\xa0:"
    (folder := tmp_path / "in" / odd).mkdir(parents=True)
    for part in tmp_path.glob("park.*"):
        part.rename(folder / f"{odd}{part.suffix.upper()}")
    file = folder / f"{odd}{suffix.upper()}"
    if packed:
        with zipfile.ZipFile(file := folder.parent / f"{odd}.zip", "w") as archive:
            for part in folder.rglob("*"):
                archive.write(part, part.relative_to(folder.parent))
    region, notes = read(file, where="NAME = 'b'")
    assert (region.area, notes) == (pytest.approx(9), "")


def test_a_name_may_hold_dots():
    scenario = Scenario(domain={"disk": 1}, prey={"growth": {"subregions": {"St. Mary": 1}}})
    changed = scenario.replace({"prey.growth.subregions.St. Mary": 2})
    assert changed.prey.growth.subregions == {"St. Mary": 2}


def test_a_link_to_a_store_without_endings(tmp_path):
    write_layer(tmp_path / "park.gpkg", [PARK]).rename(tmp_path / "0a1b")
    (tmp_path / "park.gpkg").symlink_to("0a1b")
    assert read(tmp_path / "park.gpkg")[0].area == 100


def test_a_geodatabase_is_known_by_its_tables(tmp_path):
    def known(name, shape):
        file = write_layer(tmp_path / name, [shape])
        scenario = Scenario(domain={"file": file})
        before = identity(scenario)["domain.file"]
        (file / "a.sr.lock").touch()
        assert identity(scenario)["domain.file"] == before
        return before

    assert known("a.gdb", PARK) != known("b.gdb", ISLE)


@pytest.mark.parametrize(
    ("name", "stored", "declared"),
    [
        *(
            ("Forêt d’œuf", "cp1252", declared)
            for declared in ("UTF-8", None, "ANSI 1252", "System")
        ),
        *(("Forêt d’œuf", "utf-8", declared) for declared in (None, "1252", "ISO 8859-1", "65001")),
        ("Заповедник", "cp1251", "1251"),
        ("Białowieża", "iso8859-2", "88592"),
        ("知床", "shift_jis", "SJIS"),
    ],
)
def test_code_pages_of_a_dbf(tmp_path, name, stored, declared):
    spare = "#" * len(name.encode(stored))
    file = write_layer(tmp_path / "a.shp", [PARK, ISLE], name=["x", spare], code=["A", "B"])
    table = file.with_suffix(".dbf")
    table.write_bytes(table.read_bytes().replace(spare.encode(), name.encode(stored)))
    file.with_suffix(".cpg").unlink()
    if declared:
        file.with_suffix(".cpg").write_text(declared + "\r\n")
    assert read(file, where=f"name = '{name}'")[0].area == 9
    assert read(file, where="code = 'A'")[0].area == 100


def test_odd_values_in_a_dbf(tmp_path):
    dates = np.array(["1987-01-01", "2001-01-01"], dtype="datetime64[D]")
    file = write_layer(tmp_path / "a.shp", [PARK, ISLE], name=["Pré##", "Ré"], founded=dates)
    table = file.with_suffix(".dbf")
    table.write_bytes(table.read_bytes().replace(b"19870101", b"19870000").replace(b"##", b"s\xc3"))
    assert read(file)[0].area == 109
    assert read(file, where="name = 'Prés'")[0].area == 100
    with pytest.raises(InputError, match=r"month|matches no feature"):
        read(file, where="founded < '1990-01-01'")


@pytest.mark.parametrize("suffix", [".geojson", ".kml", ".gpx", ".shp", ".gpkg", ".fgb", ".xlsx"])
@pytest.mark.parametrize("packed", [False, True])
def test_a_file_cannot_stand_for_another(tmp_path, suffix, packed):
    secret = write_layer(tmp_path / "secret.gpkg", [PARK])
    (file := tmp_path / f"a{suffix}").write_text(
        f'<OGRVRTDataSource><OGRVRTLayer name="secret"><SrcDataSource>{secret}</SrcDataSource>'
        "</OGRVRTLayer></OGRVRTDataSource>"
    )
    if packed:
        with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
            archive.write(file, file.name)
    with pytest.raises(InputError, match=r"cannot read|no layer"):
        read(tmp_path / "a.zip" if packed else file)


def test_only_local_files(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.geojson", geojson(PARK))
    with pytest.raises(InputError, match="not a local file"):
        read(f"/vsizip/{tmp_path}/a.zip/a.geojson")


@pytest.fixture
def server():
    """The address of a local server that has nothing, and the list of what it is asked for."""
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{running.server_port}", asked
        running.shutdown()


def test_a_linked_crs_is_not_fetched(text, server):
    address, asked = server
    crs = json.dumps({"type": "link", "properties": {"href": f"{address}/crs"}})
    linked = f'{{"crs": {crs}, {geojson(PARK)[1:]}'
    with pytest.raises(InputError, match="does not state its coordinate"):
        text("a.geojson", linked)
    assert text("a.geojson", linked, crs=4326)[0].area == 100
    assert not asked


def test_proj_settings_of_another_installation_do_not_matter(tmp_path, server):
    address, asked = server
    (tmp_path / "proj.db").write_text("of another version")
    script = (
        "from fem_territory.domain.plane import import_rasterio, transform\n"
        "assert import_rasterio().CRS.from_epsg(32612).is_projected\n"
        "print(*transform([[-110.5, 44.5]], 'EPSG:4267', 'EPSG:4326', 'crs')[0])"
    )
    odd = {"PROJ_NETWORK": "ON", "PROJ_NETWORK_ENDPOINT": address, "PROJ_DATA": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | odd,
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert (done.stderr, asked) == ("", [])
    # NAD27 lies some 60 m from WGS 84 in Wyoming.
    assert list(map(float, done.stdout.split())) == pytest.approx([-110.5007, 44.4999], abs=2e-4)


def test_a_zone_of_management_does_not_move_an_outline(tmp_path):
    (file := tmp_path / "a.csv").write_text(f"x,y,zone\n{labelled(SQUARE, 13)}")
    (outline,), crs = read_outline(Layer(file=file, crs=32612), "domain", notes := [])
    assert outline.equals(PARK) and crs == "EPSG:32612" and "not taken for UTM" in notes[0]


def test_an_attribute_is_no_linked_crs(text):
    assert text("a.json", geojson(PARK, crs={"type": "link", "href": "b"}))[0].area == 100


def test_a_dbf_with_too_few_rows_is_refused(tmp_path):
    write_layer(tmp_path / "b.shp", [PARK], name=["a"])
    file = write_layer(tmp_path / "a.shp", [PARK, ISLE], name=["a", "b"])
    (tmp_path / "b.dbf").replace(tmp_path / "a.dbf")
    with pytest.raises(InputError, match="1 row for 2 shapes"):
        read(file)


def test_every_member_of_an_archive_is_read_or_named(tmp_path):
    (table := tmp_path / "corners.csv").write_text(f"x,y\n{SMALL}")
    (broken := tmp_path / "preview.kml").write_text("<kml>&")
    inner = write_archive(tmp_path / "pond.kmz", write_layer(tmp_path / "pond.kml", [POND]))
    park, lake = (
        write_layer(tmp_path / "park.gpkg", [PARK]),
        write_layer(tmp_path / "lake.gdb", [LAKE]),
    )
    file = write_archive(tmp_path / "a.zip", park, lake, inner, table)
    region, notes = read(file)
    assert region.area == 100 and all(name in notes for name in ("lake", "pond", "corners"))
    assert read(write_archive(tmp_path / "b.zip", inner))[0].area == 4
    file = write_archive(tmp_path / "c.zip", park, lake, inner, table, broken)
    for layer, area in {"park": 100, "lake": 9, "pond": 4, "corners.csv": 9}.items():
        assert read(file, layer=layer, crs="none")[0].area == area
    with pytest.raises(InputError, match=r"cannot read preview\.kml in c\.zip"):
        read(file)


def test_a_geopackage_that_was_zipped_while_open(tmp_path):
    database = sqlite3.connect(write_layer(tmp_path / "a.gpkg", [PARK, ISLE]))
    database.executescript("pragma journal_mode=wal; delete from a where fid=2")
    file = write_archive(tmp_path / "a.zip", *tmp_path.glob("a.gpkg*"))
    database.close()
    assert read(file)[0].area == 100


def test_a_polygon_about_the_antipode_is_not_turned_inside_out(tmp_path):
    plane = "+proj=laea +lon_0=2 +lat_0=2 +datum=WGS84 +units=km"
    file = write_layer(tmp_path / "a.gpkg", [LAKE, shapely.box(-179, -3, -177, -1)])
    area = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(LAKE.segmentize(0.01))[0] / 1e6
    assert layer_in_plane(Layer(file=file), plane, "it", []).area == pytest.approx(area, rel=1e-5)
