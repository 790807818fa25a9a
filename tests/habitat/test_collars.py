"""Choosing fixes, their times, and what is said of them."""

import json
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
import shapely
from gis_files import write_layer, write_workbook

from fem_territory.domain.outline import read_outline
from fem_territory.habitat.fixes import read_fixes
from fem_territory.habitat.roster import read_centres
from fem_territory.runtime.errors import InputError
from fem_territory.scenario import Layer, Relocations, Scenario
from fem_territory.scenario.whole import identity, resolved

KEY = "ranges.relocations"
MOMENTS = [datetime(2008, 7, 5, tzinfo=UTC) + k * timedelta(hours=7.5) for k in range(40)]
SECONDS = [moment.timestamp() for moment in MOMENTS]
XY = np.random.default_rng(0).uniform(1, 9, (40, 2))


@pytest.fixture
def read(box, tmp_path):
    def reader(header, rows=None, key=KEY, **keys):
        file = header
        if rows is not None:
            file = tmp_path / "a.csv"
            file.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
        return read_fixes(Relocations(file=file, **keys), box(cuts=2), key)

    return reader


def rows_of(spell):
    """Animals A and B by turns, with the last fix first."""
    spelt = (m.strftime(spell) if isinstance(spell, str) else spell(m) for m in MOMENTS)
    return [["AB"[k % 2], *XY[k].tolist(), cell] for k, cell in enumerate(spelt)][::-1]


def serial(moment):
    return (moment - datetime(1899, 12, 30, tzinfo=UTC)) / timedelta(days=1)


def assert_timed(fixes):
    (track,) = fixes.packs["A"]
    assert fixes.dated and track.times.tolist() == SECONDS[::2]
    np.testing.assert_allclose(track.places, XY[::2])


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("study-local-timestamp,timestamp", "2001-01-01 %M:00:00,%Y-%m-%d %H:%M:%S.000"),
        ("t_", "%Y-%m-%dT%H:%M:%SZ"),
        ("date", lambda m: m.strftime("%Y-%m-%d %H:%M:%S").removesuffix(" 00:00:00")),
        ("Acquisition Time", "%Y.%m.%d %H:%M:%S"),
        ("T,Date,Time", "%S,%-m/%-d/%y,%-I:%M %p"),
        ("LMT_Time,UTC_Date,UTC_Time", "01:%M:00,%d.%m.%Y,%H:%M:%S"),
        ("Date,Time", "%Y%m%d,%-H%M"),
        ("Date,Time", "%Y-%m-%d 00:00:00,1899-12-30 %H:%M:00"),
        ("Date,Time", lambda m: f"{serial(m) // 1},{serial(m) % 1}"),
        ("Year,Month,Day,Hour,Minute", "%Y,%m,%d,%H,%M"),
        ("Year,Julianday,Hour,Minute", "%y,%j,%H,%M"),
        ("DateTime", serial),
        ("time", datetime.timestamp),
        ("timestamp", lambda m: int(1000 * m.timestamp())),
        ("capture_date,aika", "2008-01-01,%d/%m/%Y %H:%M"),
    ],
)
def test_times_are_found(read, header, spell):
    assert_timed(read(f"id,x,y,{header}", rows_of(spell)))


def test_times_in_workbooks_and_layers(read, tmp_path):
    sheet = [["id", "x", "y", "date"], *rows_of(serial)]
    assert_timed(read(write_workbook(tmp_path / "a.xlsx", GPS=sheet), where="id = 'A'"))
    names, points = ["A", "B"] * 20, shapely.points(XY)
    write_layer(
        tmp_path / "a.gpkg", points, animal=names, got=np.array(SECONDS, "i8").view("M8[s]")
    )
    assert_timed(read(tmp_path / "a.gpkg", crs="none"))
    dates = [moment.strftime("%m/%d/%y %H:%M") for moment in MOMENTS]
    write_layer(tmp_path / "a.shp", points, animal=names, timestamp=dates, n=range(40))
    fixes = read(tmp_path / "a.shp", crs="none", where="n < 10")
    assert fixes.packs["A"][0].times.tolist() == SECONDS[:10:2] and fixes.counts["not_chosen"] == 30
    fix = '<trkpt lon="{}" lat="{}"><time>{:%Y-%m-%dT%H:%M:%SZ}</time></trkpt>'
    track = "".join(fix.format(*xy, m) for xy, m in zip(XY[::2], MOMENTS[::2], strict=True))
    (tmp_path / "a.gpx").write_text(f"<gpx><trk><name>A</name><trkseg>{track}</trkseg></trk></gpx>")
    assert_timed(read(tmp_path / "a.gpx", crs="none"))


def test_plain_numbers_give_the_order(read):
    fixes = read("id,x,y,t", rows := rows_of(MOMENTS.index))
    assert not fixes.dated and fixes.packs["B"][0].times.tolist() == list(range(1, 40, 2))
    with pytest.raises(InputError, match="plain numbers"):
        read("id,x,y,t", rows, start="2008-07-05")
    for header, keys in (("t", {"time": "none"}), ("mass", {})):
        (track,) = read(f"id,x,y,{header}", rows, **keys).packs["A"]
        assert track.times is None and (track.places == XY[::2][::-1]).all()


def test_columns_that_are_no_times(read):
    fixes = read("id,x,y,time", rows_of(lambda moment: moment.hour // 6))
    assert fixes.packs["A"][0].times is None and "goes round" in fixes.notes[0]
    for header, spell in (("day", "%A"), ("step", "%M.%H"), ("T", "%H")):
        assert read(f"id,x,y,{header}", rows_of(spell)).packs["A"][0].times is None


def test_start_and_end(read):
    rows = rows_of("%m/%d/%y %H:%M")
    fixes = read("id,x,y,date", rows, start="2008-07-06T08:00+02:00", end=date(2008, 7, 9))
    times = sorted(t for (track,) in fixes.packs.values() for t in track.times)
    assert times == SECONDS[4:16]  # The 17th is at midnight on the 10th.
    assert (fixes.counts["before_start"], fixes.counts["after_end"]) == (4, 24)
    with pytest.raises(InputError, match="run from 2008-07-05 to 2008-07-17"):
        read("id,x,y,date", rows, start="5-Jul-09")
    for keys, words in [
        ({"start": "7/5/08"}, "day or month first"),
        ({"end": 2008}, "must be a date"),
        ({"start": "2008-07-06", "end": "2008-07-05"}, "before the start"),
    ]:
        with pytest.raises(InputError, match=words):
            read("id,x,y,date", rows, **keys)


def test_a_period_survives_storing(tmp_path):
    (tmp_path / "a.csv").write_text("id,x,y\n")
    (tmp_path / "a.toml").write_text('[ranges]\nrelocations = "a.csv"')
    changes = {f"{KEY}.start": date(2008, 7, 5), f"{KEY}.end": datetime(2008, 7, 5, 6, tzinfo=UTC)}
    scenario = Scenario.read(tmp_path / "a.toml", changes).replace({"ranges.homing": 1})
    again = Scenario(**json.loads(json.dumps(resolved(scenario))))
    assert identity(again) == identity(scenario)
    assert again.ranges.relocations.end == "2008-07-05T06:00:00"


def test_the_whole_column_settles_day_and_month(read):
    rows = rows_of("%m/%d/%y %H:%M")
    chosen = read("id,x,y,date", rows, where="date LIKE '07/05%'")
    assert chosen.packs["A"][0].times.tolist() == SECONDS[:3:2]
    with pytest.raises(InputError, match=rf"^{KEY}: .*column 'date'.*date_order"):
        read("id,x,y,date", rows[-10:])
    assert read("id,x,y,date", rows[-10:], date_order="mdy").packs["A"][0].times[0] == SECONDS[0]
    assert read("id,x,y,date", rows[-10:], "packs.relocations").packs["A"][0].times is None


def test_missing_and_unreadable_times(read):
    rows = rows_of("%Y-%m-%d %H:%M")
    rows[0][3] = "NA"
    fixes = read("id,x,y,date", rows)
    assert fixes.counts["undated"] == 1 and "1 of 40 fixes lack a time" in fixes.notes[0]
    with pytest.raises(InputError, match="like most of that animal's"):
        read("id,x,y,date", [[*row[:3], row[3] * (row[0] == "A")] for row in rows])
    rows[1][3] = "dusk"
    with pytest.raises(InputError, match="line 3, column 'date': 'dusk' is no date"):
        read("id,x,y,date", rows)
    start = read("id,x,y,date", rows, "packs.relocations")
    assert start.counts["used"] == 40 and not start.notes


def test_where_keeps_the_column_of_animals(read):
    rows = [[*row, k // 10] for k, row in enumerate(rows_of("%Y-%m-%d %H:%M"))]
    assert list(read("id,x,y,date,collar id", rows, where="id = 'B'").packs) == ["B"]


def test_where_on_dens_and_outlines(box, tmp_path):
    (file := tmp_path / "a.csv").write_text("name,x,y,year\nA,1,1,1\nB,5,1,2\nC,5,5,2\nD,1,5,2")
    layer = Layer(file=file, where="year = 2", crs="none")
    assert read_centres(layer, box(cuts=2), "ranges.dens").names == ("B", "C", "D")
    assert read_outline(layer, "domain", [])[0][0].area == 8


def test_different_periods(read):
    rows = rows_of("%Y-%m-%d %H:%M")
    assert not read("id,x,y,date", rows).notes
    later = [
        [*row[:3], row[3].replace("2008", "2010" if row[0] == "B" else "2008")] for row in rows
    ]
    (note,) = read("id,x,y,date", later).notes
    assert "A 2008-07-05 to 2008-07-16, B 2010-07-05 to 2010-07-17" in note


@pytest.mark.parametrize("timed", [True, False])
def test_repeats(read, timed):
    rows = [row[: 3 + timed] for row in rows_of("%Y-%m-%d %H:%M")]
    rows += [rows[0], rows[2], *(["B", *row[1:]] for row in rows[1:11:2])]
    fixes = read("id,x,y" + ",date" * timed, rows)
    assert [fixes.counts[key] for key in ("used", "repeated", "copied")] == [47, 2, 5]
    assert "(2 of B)" in fixes.notes[0] and "(5 of B repeat A)" in fixes.notes[1]


@pytest.mark.parametrize("digits", [0, 1, 2])
@pytest.mark.parametrize("timed", [True, False])
def test_rounding_is_no_repeat(read, digits, timed):
    xy = np.random.default_rng(digits).normal(5, 1, (4, 500, 2)).round(digits)
    rows = [[f"a{a}", *xy[a, k], k][: 3 + timed] for a in range(4) for k in range(500)]
    assert not read("id,x,y" + ",t" * timed, rows).notes
