"""Bad input gets one line that names the key, and exit status 2."""

import pytest
from cases import HONEYCOMB, TWO_PACKS
from support import cli

from fem_territory.cli.main import main

CHANGES = {
    "packs.agression=3": "packs.agression: unknown key; did you mean 'aggression'?",
    "packs.beta=3": "did you mean 'aggression'?",
    "pray.growth=1": "did you mean 'prey'?",
    "prey.mortality=1": "prey.mortality: unknown key here; did you mean packs.mortality?",
    "diffusion=1": "did you mean prey.diffusion or packs.diffusion?",
    "packs.centres=~$dens.csv": "there is no file",
    "prey.growth=-1": "prey.growth: cannot be negative",
    "prey.growth=nan": "prey.growth: must be a finite number",
    "prey.growth=inf": "prey.growth: must be a finite number",
    "prey.growth=true": "prey.growth: must be a number",
    "packs.mortality=[1, 2, 3]": "packs.mortality: has 3 values for 2 packs",
    "packs.mortality=[1, -2]": "packs.mortality.1: cannot be negative",
    "packs.mortality.2=1": "packs.mortality.2: has no item 2",
    "packs.rivalry=[[0, 1]]": "packs.rivalry: must be one number, or 2 rows",
    "packs.centres=[[-1], [500]]": "packs.centres",
    "packs.centres=[[0, 0], [1, 1]]": "packs.centres: has the wrong number of coordinates",
    "packs.centres=absent.csv": "there is no file",
    "packs.edge=absorbant": "did you mean 'absorbing'?",
    "domain.mesh_size=0": "domain.mesh_size: must be above 0",
    "domain.mesh_size=1e-9": "domain.mesh_size",
    "domain.disk=3": "domain: has both interval and disk",
    "domain.degree=3": "domain.degree",
    "time.end=-1": "time.end: must be above 0",
    "time.tolerance=0": "time.tolerance",
    "time.method=euler": "time.method",
    "output.frames=0.5": "output.frames",
    "time.end": "write KEY=VALUE",
}


def refusal(capsys, *words):
    assert main([*map(str, words)]) == 2
    out, error = capsys.readouterr()
    assert out == ""
    assert error.startswith("error: ")
    assert error.count("\n") == 1
    return error


@pytest.mark.parametrize("change", CHANGES)
def test_a_bad_value(change, capsys, tmp_path):
    out = tmp_path / "out"
    assert CHANGES[change] in refusal(capsys, "run", TWO_PACKS, "--set", change, "--out", out)
    assert not out.exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "domain: is missing"),
        ("[domain\n", "is not valid TOML"),
        ("domain = 3\n", "domain: must be a table"),
        ("[domain]\ndisk = 1\n", "time.end: is missing"),
        ("[domain]\ndisk = 1\n[time]\nend = 1\n", "packs: is missing"),
        ("[domain]\nfile = 'park.gpkg'\n", "domain.file: there is no file"),
    ],
)
def test_a_bad_file(text, message, capsys, tmp_path):
    (tmp_path / "bad.toml").write_text(text)
    assert message in refusal(capsys, "run", tmp_path / "bad.toml", "--out", tmp_path / "out")


def test_bad_words_and_folders(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "fem-territory init" in refusal(capsys, "run")
    assert "cannot read absent.toml" in refusal(capsys, "run", "absent.toml")
    assert "--help" in refusal(capsys, "run", TWO_PACKS, "--fast")
    assert "--help" in refusal(capsys, "walk")
    assert "choose one" in refusal(capsys, "run", TWO_PACKS, "--resume", "--overwrite")
    assert "is a file" in refusal(capsys, "run", TWO_PACKS, "--out", TWO_PACKS)
    assert "did you mean 'honeycomb'" in refusal(capsys, "init", "honeycom")


@pytest.mark.parametrize(
    "words", [("--set", "packs.centres=[[0, 0], [900, 0]]"), ("--set", "prey.groth=1"), ("--fast",)]
)
def test_every_rank_ends_with_one_message(words, tmp_path):
    words = ("--set", "domain.mesh_size=1", *words, "--out", tmp_path)
    done = cli("run", HONEYCOMB, *words, ranks=3, status=2)
    assert done.stdout == ""
    assert done.stderr.startswith("error: ")
    assert done.stderr.count("\n") == 1
