import csv

import pytest
import support
from pytest import approx

from fem_territory.cli.main import main
from fem_territory.light.patches import Network
from fem_territory.runtime.errors import InputError


def run(out, *words):
    return main(["patches", "--out", str(out), *map(str, words)])


def test_no_arguments_give_the_papers_example(tmp_path):
    assert run(tmp_path) == 0
    summary = support.summary(tmp_path)
    assert summary["threshold"] == approx(1008.357142857, abs=5e-10)
    assert summary["table1_difference"] < 5e-9
    assert [round(x["value"]) for x in summary["special_points"]] == [1932, 1920]
    assert summary["final"]["prey"] == approx(summary["steady_states"][0]["prey"])
    with (tmp_path / "table1.csv").open() as file:
        assert float(list(csv.DictReader(file))[-1]["prey_1"]) == approx(1.313535754, abs=1e-9)
    assert {x.stem for x in tmp_path.glob("*.png")} == {"nullclines", "diagram", "densities"}

    before = (tmp_path / "summary.json").read_bytes()
    for words in (["--r1", -1], ["--to", 5], ["--prey", 1, 2, 3], ["--network", tmp_path / "no"]):
        assert run(tmp_path, "--overwrite", *words) == 2
    assert (tmp_path / "summary.json").read_bytes() == before


def test_no_threshold_is_an_answer(tmp_path, capsys):
    assert run(tmp_path, "--b", 300) == 0
    assert support.summary(tmp_path)["threshold"] is None
    assert "Theta1 = -4.91" in capsys.readouterr().out


def test_network_from_a_file(tmp_path):
    # A triangle with weights of 2/3 has μ = 2, like the paper's pair.
    (tmp_path / "links.csv").write_text(
        "from,to,weight\n" + "".join(f"{a},{b},{2 / 3}\n" for a, b in ("ab", "bc", "ca"))
    )
    assert run(tmp_path / "out", "--network", tmp_path / "links.csv", "--end", 5) == 0
    summary = support.summary(tmp_path / "out")
    assert summary["threshold"] == approx(1008.357142857)
    assert summary["final"]["patch"] == ["a", "b", "c"]


@pytest.mark.parametrize(
    "data",
    [
        b"from,to,weight\nA,B,0.5\nB,C,1\n",
        "Links\r\nWeight;Source;Target\r\n0,5;A;B\r\n\r\n1;B;C\r\n".encode("utf-16"),
        b"1 2 0.5\n2 3 1\n",
        b"A B 0.5\nB C 1\n",
    ],
)
def test_links_as_people_save_them(tmp_path, data):
    (tmp_path / "links").write_bytes(data)
    assert Network.read(tmp_path / "links").laplacian.diagonal().tolist() == [0.5, 1.5, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,distance\nA,B,3\n", "none named 'weight'"),
        ("from,to,weight\nA,,3\n", "line 2"),
        ("from,to,weight\nA,B,-3\n", "from 'A' to 'B'"),
        ("from,to\nMoor,Fen\nfen,Wood\n", "very like"),
        ("from,to\n1,2\n2.0,3\n", "very like"),
        ("from,to\nA,B\nB,NA\n", "names no patch"),
        ("A,B\nB,C\n", "no column 'from'"),
        ("0,1,1\n1,0,1\n1,1,0\n", "matrix"),
    ],
)
def test_doubtful_links_are_refused(tmp_path, text, message):
    (tmp_path / "links.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        Network.read(tmp_path / "links.csv")


@pytest.mark.slow
def test_demo(tmp_path):
    out = support.python(support.ROOT / "demos" / "patches.py", "--out", tmp_path).stdout
    assert "threshold 1008.357143" in out
    assert "fold at d2 = 1932.10" in out
    assert {x.name for x in tmp_path.iterdir()} == {"diagram.png", "ring.png"}
