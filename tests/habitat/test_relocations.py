import numpy as np
import pyproj
import pytest

from fem_territory.domain.mesh import Nodes
from fem_territory.habitat.relocations import kernel_density
from fem_territory.runtime.errors import InputError


def exact_density(fixes, bandwidth, points):
    squared = ((points[:, None] - fixes) ** 2).sum(axis=2)
    return np.exp(-squared / (2 * bandwidth**2)).mean(axis=1) / (2 * np.pi * bandwidth**2)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "fixes.csv").write_text(text, encoding="utf-8")
        return tmp_path / "fixes.csv"

    return save


def test_binning_is_within_half_a_percent_of_the_sum_of_kernels(box):
    points = box(cuts=50).points
    for count in (1, 200):
        fixes = np.random.default_rng(0).normal(5, 1, (count, 2))
        exact = exact_density(fixes, 0.4, points)
        binned = kernel_density(fixes, np.full(count, 1 / count), 0.4, points)
        assert abs(binned - exact).max() < 0.005 * exact.max() and binned.min() >= 0


@pytest.mark.parametrize("degree", [1, 2])
def test_sample_size_does_not_weigh(start, box, saved, degree):
    path = saved("id,x,y\n" + "A,2,5\n" * 50 + "B,8,5\nC,5,5\nD,1,1\n")
    source = {"file": path, "groups": {"pair": ["A", "B"], "lone": ["C"]}, "bandwidth": 0.5}
    nodes = Nodes(box(), degree)
    found = start(nodes.mesh, degree=degree, relocations=source, initial=[1, 3])
    assert nodes.weights @ found.densities[:, 1:] == pytest.approx([50, 150])
    assert nodes.weights * found.densities[:, 1] @ nodes.points / 50 == pytest.approx([5, 5], 1e-4)
    assert found.facts["packs.relocations"]["ungrouped"] == 1


def test_movebank_rows_are_sifted_and_counted(start, habitat, box, saved):
    path = saved(
        "event-id,visible,location-long,location-lat,tag-local-identifier,individual-local-identifier\n"
        "1,true,10,50,7,F10\n2,false,10.1,50,7,F10\n3,true,,,7,F10\n"
        "4,true,10.1,50,7,\n5,TRUE,10.05,50,7,F9\n6,true,0,0,7,F9\n"
    )
    mesh = box((-10, -10), (10, 10), origin=(10, 50))
    assert habitat(mesh, relocations=path).names == ("F9", "F10")
    found = start(mesh, relocations=path)
    facts = found.facts["packs.relocations"]
    assert [facts[key] for key in ("used", "not_visible", "incomplete", "outside")] == [2, 1, 2, 1]
    assert len(found.notes) == 3
    assert mesh.points[found.densities[:, 2].argmax()].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("x,y,wolf\n1,1,A", {}, "relocations.id: no column"),
        ("a,b,id\n1,1,A", {}, "no coordinates"),
        ("x,y,id\n1,1,1\n1,2,2\n2,2,3", {}, "row number"),
        ("x,y,id\n1,1,a\n1,2,A", {}, "line 3.*also written 'a'"),
        ("x,y,id\n1,1,A\n1,20,B", {}, "no fix of 'B'.*groups"),
        ("x,y,id\n1,1,F53", {"groups": {"one": ["F35"]}}, "did you mean 'F53'"),
        ("x,y,id\n1,1,A", {"groups": {"one": []}}, "groups.one: .*at least one"),
        ("x,y,id,visible\n1,1,A,maybe", {}, "not a flag"),
        ("lon,lat,id\n1,1,A", {}, "not on a map"),
    ],
)
def test_refusals(start, box, saved, text, keys, message):
    with pytest.raises(InputError, match=message):
        start(box(), relocations={"file": saved(text), **keys})


def test_one_animal_however_its_name_is_stored(start, habitat, box, saved):
    path = saved("x,y,id\n1,1,Lo\u0308we  1\n2,2,Löwe 1\n8,8,53\n")
    assert habitat(box(), relocations=path).names == ("53", "Löwe 1")
    groups = {"west": ["Lo\u0308we 1"], "east": 53}
    facts = start(box(), relocations={"file": path, "groups": groups}).facts["packs.relocations"]
    assert {name: pack["fixes"] for name, pack in facts["packs"].items()} == {"west": 2, "east": 1}


def test_coyote_and_cougars(start, box, landscapes):
    path = landscapes / "relocations" / "coyote_cougar.csv"
    rows = np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")
    utm = rows["x_"], rows["y_"]
    origin = pyproj.Proj("EPSG:32612")(*np.mean(utm, axis=1), inverse=True)
    mesh = box((-35, -35), (35, 35), cuts=140, origin=origin)
    xy = np.column_stack(pyproj.Transformer.from_crs(32612, mesh.crs).transform(*utm))
    found = start(mesh, relocations={"file": path, "crs": 32612})
    packs = found.facts["packs.relocations"]["packs"]
    assert {name: pack["fixes"] for name, pack in packs.items()} == {
        "C028": 2417,
        "F53": 1361,
        "F64": 1362,
    }
    for column, name in enumerate(packs, start=1):
        own = xy[np.char.strip(rows["id"], '"') == name]
        bandwidth = np.sqrt(own.var(axis=0).mean()) * len(own) ** (-1 / 6)
        assert packs[name]["bandwidth"] == pytest.approx(bandwidth)
        exact = exact_density(own, bandwidth, mesh.points[::10]) * mesh.area / 3
        assert abs(found.densities[::10, column] - exact).max() < 0.005 * exact.max()
    with pytest.raises(InputError, match=r"^packs.relocations.crs: "):
        start(mesh, relocations=path)
