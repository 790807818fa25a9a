"""Barriers in every command, against exact solutions and the same region without them."""

import barrier_cases
import numpy as np
import pytest
from barrier_cases import RING, ROAD, STILL
from beyond_the_paper import BASE
from scipy.optimize import brentq
from shapely import LineString, Polygon, contains_xy
from support import cli, python, summary

from fem_territory import (
    Barrier,
    Domain,
    InputError,
    Scenario,
    Solution,
    continue_branch,
    evolve,
    home_ranges,
    steady_state,
)
from fem_territory.analysis.census import places
from fem_territory.domain.build import build_mesh
from fem_territory.habitat.crossings import compartments


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_the_reference_on_an_interval(method):
    barrier_cases.on_an_interval(**{"time.method": method})


def test_the_reference_on_a_strip():
    barrier_cases.on_a_strip()


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_a_ring_of_wall_lets_nothing_through(method):
    barrier_cases.ring_keeps_its_totals(method)


def test_the_same_on_two_ranks():
    python(barrier_cases.__file__, ranks=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "measure"),
    [
        (["steady"], lambda found: found["eigenvalues"][0]),
        (["ranges"], lambda found: found["overlap"][0]),
        (["census", "--starts", 2], lambda found: found["counts"]),
        (
            ["continue", "--parameter", "barriers.0.packs", "--to", 0.15],
            lambda found: [branch["points"] for branch in found["branches"]],
        ),
    ],
    ids=["steady", "ranges", "census", "continue"],
)
def test_every_command_gives_the_same_on_two_ranks(words, measure, tmp_path):
    (file := tmp_path / "road.toml").write_text(
        """domain = {rectangle = [8, 4], mesh_size = 0.45}
packs = {count = 2, aggression = 10}
ranges = {dens = [[2, 1], [6, 3]], homing = 0.5, avoidance = 10}
barriers = [{line = [[3, -1], [4.5, 2], [4, 5]], prey = inf, packs = 0.1}]"""
    )
    for ranks in (1, 2):
        cli(words[0], file, *words[1:], "--out", tmp_path / str(ranks), ranks=ranks)
    one, two = (measure(summary(tmp_path / ranks)) for ranks in "12")
    np.testing.assert_allclose(two, one, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("permeability", [0.3, np.inf])
def test_a_round_fence_is_of_second_order(permeability):
    """The slowest radial mode of a disk of radius 2, with a fence at radius 1."""
    from scipy.special import j0, j1, y0, y1

    def outer(k, r, order):
        return (j0, j1)[order](k * r) * y1(2 * k) - (y0, y1)[order](k * r) * j1(2 * k)

    def misfit(k):
        return (j0(k) - k * j1(k) / permeability) * outer(k, 1, 1) - j1(k) * outer(k, 1, 0)

    k = brentq(misfit, 0.3, 2.5)

    def mode(x, y):
        r = np.hypot(x, y)
        return np.where(r < 0.999, j0(k * r), j1(k) * outer(k, r.clip(0.5), 0) / outer(k, 1, 1))

    turns, errors, sizes = np.linspace(0, 2 * np.pi, 721), [], []
    circle = np.column_stack([np.cos(turns), np.sin(turns)]).round(12)
    for size in (0.2, 0.1, 0.05):
        scenario = Scenario(
            domain={"disk": 2, "mesh_size": size},
            prey={"initial": lambda x, y: 2 + np.exp(-(x * x + y * y))},
            packs={"count": 1},
            barriers=[{"line": circle, "prey": permeability, "packs": 1}],
            time={"end": 1, "tolerance": 1e-6},
        ).replace(STILL)
        # The mode's share of any start decays at k², whatever the other modes do.
        state = evolve(scenario, quiet=True).state
        x, y = state.points.T
        mesh = state.nodes.mesh
        inner = np.zeros(len(x), bool)
        cells = mesh.cells[mesh.ground]
        inner[cells[np.hypot(*mesh.points[cells].mean(axis=1).T) < 1]] = True
        r = np.hypot(x, y)
        shape = mode(np.where(inner, r.clip(max=0.9989), r.clip(1)), 0)
        shape -= np.average(shape, weights=state.nodes.weights)
        before, after = (state.nodes.weights * shape) @ np.c_[np.exp(-(r**2)), state.prey]
        errors.append(abs(np.log(before / after) / k**2 - 1))
        sizes.append(size)
    assert errors[-1] < 3e-3
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] > 1.7


def test_an_open_barrier_changes_nothing_even_among_packs_that_share_slots():
    scenario = Scenario(
        domain={"rectangle": [36, 30], "mesh_size": 0.6},
        packs={"centres": [[3 + 6 * i + j % 2, 3 + 6 * j] for i in range(6) for j in range(5)]},
        time={"end": 2},
    ).replace({"packs.aggression": 10})
    line = {"line": [[-1, 2], [20, 17], [37, 14]], "prey": np.inf, "packs": np.inf}
    plain, shared, apart = (
        evolve(scenario.replace(changes), quiet=True).state.totals
        for changes in ({}, {"barriers": [line]}, {"barriers": [line], "packs.share_fields": False})
    )
    np.testing.assert_allclose(shared, apart, rtol=1e-3)
    np.testing.assert_allclose(shared, plain, rtol=1e-2)


def test_a_steady_state_has_the_exact_eigenvalue_and_is_stored_with_its_seams(tmp_path):
    """Two mixed packs part at β w − γ, with γ = k² and k tan k = 2 × permeability on (−1, 1)."""
    scenario = Scenario(
        domain={"interval": [-1, 1]},
        packs={"count": 2, "spread": np.inf, "aggression": 1},
        barriers=[{"at": 0, "prey": np.inf, "packs": 0.4}],
    )
    found = steady_state(scenario, out=tmp_path, quiet=True)
    gamma = brentq(lambda k: k * np.tan(k) - 0.8, 0.1, 1.5) ** 2
    w = found.state.densities[0, 1]
    assert w == pytest.approx(0.999 / 2.001)
    assert found.summary["eigenvalues"][0][0] == pytest.approx(w, rel=1e-6)
    assert np.abs(np.array(found.summary["eigenvalues"]) @ [1, 1j] - (w - gamma)).min() < 1e-4
    stored = Solution.load(tmp_path).state.nodes.mesh
    np.testing.assert_array_equal(stored.barriers, found.state.nodes.mesh.barriers)

    diagram = continue_branch(scenario, "barriers.0.packs", 0.1, quiet=True)
    (point,) = diagram.summary["special_points"]
    assert point["value"] == pytest.approx(w**0.5 * np.tan(w**0.5) / 2, rel=1e-4)


def test_stretching_a_region_keeps_the_permeability():
    small = {"domain": {"rectangle": [3, 1], "mesh_size": 0.125, "scale": 2}, "packs.spread": 0.5}
    small |= {"packs.centres": [[1, 0.5], [2.25, 0.5]]}
    small |= {"barriers": [{"line": [[2, 0], [2, 1]], **ROAD}]}
    totals = evolve(BASE.replace(small | {"domain.mesh_size": 0.04}), quiet=True).state.totals
    np.testing.assert_allclose(totals / 2, barrier_cases.REFERENCE, rtol=1e-2)


def test_a_wall_holds_a_home_range_and_a_road_that_is_crossed_does_not():
    keys = {"dens": [[3, 2.4], [5, 1]], "homing": 0.5, "avoidance": 10}
    scenario = Scenario(domain={"rectangle": [6, 5], "mesh_size": 0.3}, ranges=keys)
    use = home_ranges(scenario.replace({"barriers": [{"line": RING}]}), quiet=True).use
    assert not (use.densities[:, 0] * use.densities[:, 1]).any()
    assert use.nodes.weights @ (use.densities[:, 0] > 0) == pytest.approx(Polygon(RING).area)

    line = {"domain": {"interval": [0, 6]}, "ranges.dens": [[1], [5]], "ranges.avoidance": 2}
    plain, crossed = (
        home_ranges(scenario.replace(line | more), quiet=True).summary
        for more in ({}, {"barriers": [{"at": 2.5, "packs": 0.01}]})
    )
    np.testing.assert_allclose(crossed["overlap"], plain["overlap"], rtol=1e-4)
    assert "only through avoidance" in crossed["notes"][0]


def test_a_pen_that_is_also_a_subregion_is_emptied_and_stocked_with_nothing_astray():
    scenario = Scenario(
        domain={"rectangle": [6, 5], "mesh_size": 0.5, "subregions": {"pen": RING}},
        prey={"initial": {"subregions": {"pen": 1}, "default": 0}},
        packs={"count": 1},
        barriers=[{"line": RING}],
        events=[
            {"time": 0, "target": "packs", "remove": 1, "within": "pen"},
            {"time": 0, "target": "prey", "add": 2, "within": "pen"},
            {"time": 0, "target": "prey", "add": 2, "at": [3, 2], "spread": 3},
        ],
        time={"end": 0.1},
    )
    found = evolve(scenario, quiet=True)
    inside = contains_xy(Polygon(RING), *found.state.points.T)
    assert not found.state.densities[~inside, 0].any()
    assert not found.state.densities[inside, 1].any()
    assert "no notice of walls" in " ".join(found.summary["notes"])


def test_a_start_on_another_mesh_stays_behind_a_winding_wall():
    y = np.linspace(-1, 5, 90)
    scenario = Scenario(
        domain={"rectangle": [6, 4], "mesh_size": 0.4},
        packs={"initial": "where(x < 2, 1, 0)"},
        barriers=[{"line": np.c_[3 + 0.4 * np.sin(5 * y), y]}],
        time={"end": 0.5},
    )
    finer = scenario.replace({"domain.mesh_size": 0.2, "time.end": 0.01})
    state = evolve(finer, start=evolve(scenario, quiet=True), quiet=True).state
    parts = compartments(state.nodes, None, 1)
    east = parts == parts[state.points[:, 0].argmax()]
    assert state.densities[~east, 1].any()
    assert not state.densities[east, 1].any()


def test_a_road_drawn_twice_counts_once_and_a_lost_underpass_is_noted():
    domain, ends = Domain(rectangle=(6, 4), mesh_size=0.4), np.array([[0.7, 0.3], [5.1, 3.7]])
    copies = [LineString(ends), LineString([ends[0], [0.3, 0.7] @ ends, [0.1, 0.9] @ ends])]
    lengths = build_mesh(domain, barriers=[Barrier(file=copies)]).facts["meshed_barrier_lengths"]
    assert lengths == pytest.approx([copies[0].length])

    underpass = [LineString([[3, 1.95], [3, 2.05]]), LineString([[1, 1], [1, 3]])]
    walls = [Barrier(line=[[3, y], [3, 2 + 60 * (y - 2)]]) for y in (1.95, 2.05)]
    mesh = build_mesh(domain, barriers=[*walls, Barrier(file=underpass, packs=np.inf)])
    assert "barriers.2: cells of 0.4 leave out 1 short line" in " ".join(mesh.notes)


def test_a_census_sees_the_border_along_a_fence():
    changes = {"barriers": [{"at": 0.3, "packs": 0.01}], "domain.mesh_size": 0.1, "time.end": 5}
    state = evolve(BASE.replace(changes), quiet=True).state
    np.testing.assert_allclose(state.points[places(state)[0] > 0, 0], [0.3, 0.3], atol=1e-4)


def test_a_shape_serves_as_a_line():
    domain = Domain(rectangle=(6, 5), mesh_size=0.6)
    typed, shape = (
        build_mesh(domain, barriers=[Barrier(line=line)]).facts["meshed_barrier_lengths"]
        for line in (RING, Polygon(RING))
    )
    assert [*shape, *typed] == pytest.approx([Polygon(RING).length] * 2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"barriers": [{"at": 1, "packs": -1}]}, "barriers.0.packs"),
        ({"barriers": [{"line": [[0, 0], [1, 1]]}]}, "is a point on an interval"),
        ({"barriers": [{"at": 1}], "domain.degree": 2}, "set domain.degree = 1"),
        ({"barriers": [{"at": 1, "packs": 1e16}]}, "too high to compute with; give inf"),
        ({"barriers": [{"packs": 1}]}, "has no place"),
    ],
)
def test_bad_input(changes, words):
    with pytest.raises(InputError, match=words):
        evolve(BASE.replace(changes), quiet=True)
