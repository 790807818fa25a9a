"""`init collars`, `fit` and `ranges` as a user types them, and their reports."""

import re

import numpy as np
import pytest
from analysis.synthetic import square
from output.test_report import text_of
from support import summary

from fem_territory import Scenario, write_report
from fem_territory.cli.main import main
from fem_territory.output.report.ranges import rounded
from fem_territory.runtime.parallel import SELF
from fem_territory.tasks.job import Job
from fem_territory.tasks.marks import read_marks


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        ((0.86234, 0.7519, 0.9711), ("0.86", "0.75 to 0.98")),
        ((15234.0, 11870.0, 19020.0), ("15,200", "11,800 to 19,100")),
        ((-0.012345, -0.0151, -0.0096), ("−0.0123", "−0.0151 to −0.0096")),
        ((1e-7, 0.0, 31.4), ("0.0", "0 to 31.4")),
        ((0.0, 0.0, 3.141), ("0", "0 to 3.2")),
        ((0.0, 0.0, "inf"), ("0", "0 to ∞")),
        ((3.14e-11, 1.26e-11, 5.01e-11), ("3.1e−11", "1.2e−11 to 5.1e−11")),
    ],
)
def test_an_interval_is_rounded_outwards_to_what_it_can_bear(numbers, expected):
    assert rounded(dict(zip(("value", "low", "high"), numbers, strict=True))) == expected


def test_the_example_gives_back_its_rates_and_a_scenario_for_ranges(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path: path.touch())
    monkeypatch.chdir(tmp_path)
    assert main(["init", "collars"]) == 0
    assert main(capsys.readouterr().out.partition("Next: fem-territory")[2].split()) == 0
    printed, fit = capsys.readouterr().out, tmp_path / "results" / "collars" / "fit"
    found, page = summary(fit), text_of(write_report(fit))
    stated = re.findall(r"(\w+) = ([\d.]+) (?:per )?km", (tmp_path / "collars.toml").read_text())
    assert [name for name, _ in stated] == ["homing", "avoidance"]
    for name, truth in stated:
        estimate = found["estimates"][name]
        assert 0 < estimate["low"] < float(truth) < estimate["high"]
        assert all(rounded(estimate)[1] in text for text in (printed, page))
    assert all(pack["effective_fixes"] < pack["fixes"] / 2 for pack in found["packs"])
    assert all(sentence in printed and sentence in page for sentence in found["verdict"])

    monkeypatch.chdir(fit)
    assert main(["ranges", "--without", "sim_north", "--without", "sim_east", "--out", "gone"]) == 0
    south, _ = summary(fit / "gone")["packs"]
    assert south["before"]["home_range_95"] == pytest.approx(found["packs"][2]["home_range_95"])
    fixes = f"itted to {sum(pack['fixes'] for pack in found['packs']):,} fixes of 4 groups"
    later = text_of(write_report("gone"))
    assert all(fixes in text and "were simulated" in text for text in (page, later))
    for text in (capsys.readouterr().out, later):
        assert f"{south['moved']:.0%}" in text and "no newcomer" in text


def test_maps_get_the_fixes_at_the_scale_of_the_mesh_or_a_note(tmp_path):
    (file := tmp_path / "fixes.csv").write_text("id,x,y\nb,1,1\nb,3,2\na,-1,0\na,-2,1\na,40,0\n")
    scenario = Scenario(domain={"disk": 5, "scale": 2}, packs={"relocations": file})
    job = Job("mesh", scenario, out=None, quiet=True, comm=SELF)
    fixes, dens = read_marks(job, square(4))
    assert np.array_equal(fixes[1], [[2, 2], [6, 4]]) and np.array_equal(dens, [[-3, 1], [4, 3]])
    file.write_text("id,x,y\n")
    assert read_marks(job, square(4)) is None and "shows no fixes" in job.notes[0]
