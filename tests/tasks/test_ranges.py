"""Home ranges at given rates, against exact solutions and other solvers."""

import numpy as np
import pytest
from scipy.integrate import dblquad, solve_bvp
from support import cli, summary

from fem_territory import HomeRanges, InputError, Scenario, SolverError, home_ranges
from fem_territory.light import scent

THREE = {"dens": [[2, 2], [7, 3], [4, 6]], "homing": 0.2, "avoidance": 30}


def solved(domain, without=(), **ranges):
    return home_ranges(Scenario(domain=domain, ranges=ranges), without=without, quiet=True)


def box(size):
    return {"rectangle": [10, 8], "mesh_size": size}


@pytest.mark.parametrize("avoidance", [0, 1e-9], ids=["closed form", "by the solver"])
def test_the_exact_solution_is_reached_at_second_order(avoidance):
    def shape(x, y):
        return np.exp(-0.7 * np.hypot(x - 2, y - 3) + 0.5 * np.sin(x) - 0.2 * y)

    whole = dblquad(lambda y, x: shape(x, y), 0, 10, 0, 8, epsabs=1e-7)[0]
    keys = {"habitat": {"a": "sin(x)", "b": "y"}, "preference": {"a": 0.5, "b": -0.2}}
    sizes, errors = [], []
    for size in (0.6, 0.3, 0.15):
        use = solved(box(size), dens=[[2, 3], [8, 5]], homing=0.7, avoidance=avoidance, **keys).use
        corners = use.nodes.mesh.cells
        exact = shape(*use.nodes.points[corners].mean(axis=1).T) / whole
        errors.append(use.nodes.mesh.cell_areas @ np.abs(use.densities[corners, 0].mean(1) - exact))
        sizes.append(len(corners) ** -0.5)
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(2, abs=0.15)
    assert errors[-1] < 2e-3


def test_three_groups_have_the_reference_means_and_overlap():
    found = solved(box(0.12), **THREE).summary
    means = [[2.4470, 2.4230], [7.1805, 3.1803], [4.1032, 5.8098]]
    np.testing.assert_allclose([pack["mean"] for pack in found["packs"]], means, atol=5e-3)
    assert found["overlap"][0][1] == pytest.approx(0.00373, rel=5e-3)
    assert not found["notes"]


@pytest.mark.parametrize(("homing", "avoidance"), [(2.24, 0), (0, 2.87), (1, 5)])
def test_a_strip_has_the_profiles_of_the_light_model(homing, avoidance):
    width, line = 0.002, scent.profiles((homing, avoidance), (homing, avoidance))
    use = solved(
        {"rectangle": [1, width], "mesh_size": width / 2},
        dens=[[0, width / 2], [1, width / 2]],
        homing=homing,
        avoidance=avoidance * width,
    ).use
    x = use.nodes.points[:, 0]
    inner = (x > 2 * width) & (x < 1 - 2 * width)  # Nearer, the way to the den is not along x.
    for column, profile in enumerate((line.u, line.v)):
        expected = np.interp(x[inner], line.x, profile)
        np.testing.assert_allclose(width * use.densities[inner, column], expected, atol=2e-3)


def test_over_marking_agrees_with_collocation():
    homing, avoidance, over = 0.5, 3, 0.4

    def marks(u, v):
        return np.array([u * (1 + over * v), v * (1 + over * u)]) / (1 - over**2 * u * v)

    def slope(_, y):
        p, q = marks(*y[:2])
        return [-(homing + avoidance * q) * y[0], (homing + avoidance * p) * y[1], y[0], y[1]]

    x = np.linspace(0, 1, 50)
    line = solve_bvp(
        slope, lambda a, b: [a[2], a[3], b[2] - 1, b[3] - 1], x, [2 - 2 * x, 2 * x, x, x], tol=1e-7
    )
    assert line.success
    rates = {"homing": homing, "avoidance": avoidance, "over_marking": over}
    use = solved({"interval": [0, 1]}, dens=[[0], [1]], **rates).use
    expected = line.sol(use.nodes.points[:, 0])[:2]
    np.testing.assert_allclose(use.densities.T, expected, atol=2e-4)
    np.testing.assert_allclose(use.scent.T, marks(*expected), atol=2e-4)


@pytest.mark.parametrize(("homing", "avoidance"), [(300, 30), (0.2, 1e7)])
def test_densities_stay_positive_under_any_drift(homing, avoidance):
    found = solved(box(0.6), **THREE | {"homing": homing, "avoidance": avoidance})
    assert found.use.densities.min() > 0
    np.testing.assert_allclose(found.use.nodes.weights @ found.use.densities, 1, rtol=1e-12)
    assert "mesh_size" in " ".join(found.summary["notes"])


def test_the_unit_of_length_does_not_matter():
    km = solved(box(0.6), **THREE, over_marking=5).use
    rates = {"homing": 2e-4, "avoidance": 3e4, "over_marking": 5e6}
    metres = solved(box(0.6) | {"scale": 1000}, **THREE | rates).use
    np.testing.assert_allclose(1e6 * metres.densities, km.densities, rtol=1e-5)


def test_without_a_group_the_others_are_as_if_it_had_never_been():
    found = solved(box(0.6), ["pack_1"], **THREE)
    two = solved(box(0.6), **THREE | {"dens": [[2, 2], [4, 6]]})
    np.testing.assert_allclose(found.use.densities, two.use.densities, rtol=1e-7)
    for pack in found.summary["packs"]:
        assert pack["mean"][0] > pack["before"]["mean"][0]
        assert pack["time_in_vacated"] > pack["before"]["time_in_vacated"]


def test_time_beyond_a_bay_is_noted():
    bay = [[[4.7, 1], [5.3, 1], [5.3, 9], [4.7, 9]]]
    near, far = (
        solved(box(0.3) | {"holes": bay}, dens=[den], homing=1).summary["notes"]
        for den in ([4, 7], [1, 1])
    )
    assert "as the crow flies" in " ".join(near)
    assert "as the crow flies" not in " ".join(far)


def test_groups_keep_to_their_own_island():
    lake = [[4, -1], [6, -1], [6, 9], [4, 9]]
    dens = [[1, 2], [3, 6], [8, 4]]
    use = solved(box(0.5) | {"holes": [lake]}, **THREE | {"dens": dens}).use
    east = use.nodes.points[:, 0] > 5
    assert not use.densities[east, :2].any()
    assert not use.densities[~east, 2].any()
    alone = np.exp(-0.2 * np.linalg.norm(use.nodes.points[east] - dens[2], axis=1))
    expected = alone / (use.nodes.weights[east] @ alone)
    np.testing.assert_allclose(use.densities[east, 2], expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"dens": [[2, 2], [12, 3]]}, InputError, "pack_1 .* outside the region; move it"),
        ({"preference": {"trees": 1}}, InputError, "is for no covariate"),
        ({"without": ["pack_9"]}, InputError, "no group 'pack_9'"),
        ({"without": ["pack_0", "pack_1", "pack_2"]}, InputError, "leaves no group"),
        ({"over_marking": 1e4}, SolverError, "over_marking.* no steady state .*; lower it"),
        ({"over_marking": 1e4, "avoidance": 0}, SolverError, "over_marking.* lower it"),
    ],
)
def test_bad_input_gets_one_line(changes, error, words):
    with pytest.raises(error, match=words) as caught:
        solved(box(0.8), **THREE | changes)
    assert "\n" not in str(caught.value)


def test_ranks_agree_even_with_more_of_them_than_groups(tmp_path):
    file = tmp_path / "three.toml"
    keys = "\n".join(f"{key} = {value}" for key, value in THREE.items())
    file.write_text(
        f"[domain]\nrectangle = [10, 8]\nmesh_size = 0.7\n[ranges]\n{keys}\nover_marking = 5"
    )
    cli("ranges", file, "--without", "pack_0", "--out", tmp_path / "out", ranks=3)
    one, three = home_ranges(file, without="pack_0", quiet=True), HomeRanges.load(tmp_path / "out")
    assert summary(tmp_path / "out")["ranks"] == 3
    np.testing.assert_allclose(three.before.densities, one.before.densities, rtol=1e-6)
    np.testing.assert_allclose(three.use.scent, one.use.scent, rtol=1e-6)
