"""A sparse start against the dense one, from which the rule of the cut is applied here."""

import tracemalloc

import numpy as np
import pytest
from scipy.sparse import csc_array
from scipy.spatial.distance import cdist

from fem_territory.domain.mesh import Nodes
from fem_territory.habitat import centres as centring
from fem_territory.habitat.drift import drift_notes, posedness_notes
from fem_territory.habitat.seepage import seepage_notes
from fem_territory.habitat.survey import Survey
from fem_territory.runtime import limits
from fem_territory.runtime.errors import InputError
from fem_territory.scenario import Scenario

CUT = 1e-14
CENTRES = np.random.default_rng(0).uniform(0, 10, (30, 2))
PLACED = {"centres": CENTRES, "spread": 0.3}


def scenario(model=None, **packs):
    return Scenario(domain={"disk": 1}, prey={"initial": "x"}, packs=packs, model=model or {})


@pytest.fixture(scope="module")
def survey(box):
    return Survey(Nodes(box(cuts=70)))


def assert_is_cut_from_the_dense(survey, case):
    dense, sparse = survey.start(case), survey.start(case, CUT)
    wanted, w = dense.densities, dense.densities[:, 1:]
    w[w <= CUT * np.minimum(w.sum(axis=1, keepdims=True), w.max(axis=0))] = 0.0
    assert isinstance(sparse.densities, csc_array) and sparse.densities.has_canonical_format
    assert sparse.densities.nnz == np.count_nonzero(wanted)
    np.testing.assert_allclose(sparse.densities.toarray(), wanted, rtol=1e-13, atol=1e-320)
    assert (sparse.notes, sparse.facts) == (dense.notes, dense.facts)
    return sparse


@pytest.mark.parametrize(
    "packs",
    [
        PLACED,
        {"count": 40, "spread": 0.2, "initial": "max(0, x - 4)"},
        {"count": 2},
        {"count": 25, "spread": np.inf},
        {"centres": CENTRES / 5, "spread": 0.1},
        {"centres": [*CENTRES, [12, 5], [11.5, 5]], "spread": 0.2},
        {"centres": [*CENTRES, [5.07, 5.07], [5.0, 5.0], [5.14, 5.14], [5, 5.14], [5.14, 5]]}
        | {"spread": 1e-30},
        PLACED | {"initial": [0, 1e-25, 1e20, "exp(-20 * x)", "y > 9"] * 6},
        PLACED | {"initial": [0] * 29 + [1]},
        {"initial": [f"exp(-9 * (x - {k / 2})^2)" for k in range(22)]},
        {"initial": [2, 0, "x"]},
    ],
)
def test_the_rule_of_the_cut(survey, packs):
    assert_is_cut_from_the_dense(survey, scenario(**packs))


def test_on_an_interval(line):
    case = Scenario(domain={"interval": [0, 1]}, packs={"count": 25, "spread": 0.05})
    assert_is_cut_from_the_dense(Survey(Nodes(line, 2)), case)


def test_from_relocations(survey, tmp_path):
    fixes = (CENTRES[:, None] + np.random.default_rng(1).normal(0, 0.2, (30, 12, 2))).clip(0.1, 9.9)
    rows = (f"a{k},{x},{y}" for k, own in enumerate(fixes) for x, y in own)
    (tmp_path / "fixes.csv").write_text("\n".join(["animal,x,y", *rows]))
    case = scenario(relocations=tmp_path / "fixes.csv", initial="1 + y")
    assert assert_is_cut_from_the_dense(survey, case).densities.nnz < 5 * len(survey.nodes)


def test_memory_follows_the_entries(box):
    survey = Survey(Nodes(box(cuts=120)))
    case = scenario(count=900, spread=0.05, mortality="1 + x / 100")
    tracemalloc.start()
    survey.start(case, CUT)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    dense = 8 * 900 * len(survey.nodes)
    assert peak < dense / 5


def test_the_limit_is_on_the_entries_that_are_needed(survey, monkeypatch):
    monkeypatch.setattr(limits, "UNKNOWNS", 20 * len(survey.nodes))
    assert survey.start(scenario(**PLACED), CUT).densities.nnz < limits.UNKNOWNS
    for packs, cut in [
        (PLACED, 0.0),
        (PLACED | {"share_fields": False}, CUT),
        (PLACED | {"mortality": [1, "x"] * 15}, CUT),
        (PLACED | {"spread": 9}, CUT),
        ({"initial": [1] * 30}, CUT),
    ]:
        with pytest.raises(InputError, match=r"30 packs on 5,041 nodes .* unknowns"):
            survey.start(scenario(**packs), cut)


def test_terms_are_checked_where_packs_are_and_not_where_they_were_cut(survey):
    survey.start(scenario({"pack_growth": "-log(w)"}, **PLACED), CUT)
    case = scenario({"pack_growth": "sqrt(crowding - w)"}, **PLACED, crowding=[2] * 29 + [0.1])
    with pytest.raises(InputError, match=r"model.pack_growth: is nan at the start"):
        survey.start(case, CUT)


@pytest.mark.parametrize("strength", [0.01, 300])
def test_taxis_is_judged_alike_in_both_forms(box, strength):
    survey = Survey(Nodes(box(cuts=24)))
    taxis = [0.01] * 22
    taxis[13] = taxis[cdist(CENTRES[[13]], CENTRES[:22])[0].argsort()[1]] = strength
    case = scenario(centres=CENTRES[:22], spread=0.3, rival_taxis=taxis, diffusion="1 + y / 9")
    habitat, sparse = survey.habitat(case), survey.start(case, CUT).densities
    for check in (posedness_notes, drift_notes):
        notes = check(survey.nodes, habitat, sparse)
        assert len(notes) == (strength > 1)
        assert notes == check(survey.nodes, habitat, sparse.toarray())


def test_seepage_is_seen_in_a_sparse_start(line):
    nodes = Nodes(line, 2)
    x = nodes.points[:, 0]
    fence = 1.0 * (abs(x[nodes.cells] - 5.1) > 0.2)
    start = csc_array(np.column_stack([x < 2, x >= 0, x < 2]).astype(float))
    assert seepage_notes(nodes, [1.0, fence, 1.0], start) == ()
    assert "packs.diffusion" in seepage_notes(nodes, [1.0, fence, fence], start)[0]


def test_a_note_on_many_packs_is_given_once(survey):
    case = scenario(**PLACED, initial=[1] * 5 + [0] * 25, mortality=[1] * 3 + [1e4] * 27)
    (starve,), (empty,) = survey.habitat(case).notes, survey.start(case, CUT).notes
    assert starve.startswith("pack_3 will starve") and "26 more packs" in starve
    assert empty.startswith("pack_5 starts with nothing") and "24 more packs" in empty


def test_the_nearest_centre_is_the_first_of_those_that_tie():
    points = np.indices((80, 80)).reshape(2, -1).T.astype(float)
    centres = np.random.default_rng(0).permutation(points[(points % 4 == 0).all(axis=1)])
    assert (centring._owners(points, centres) == cdist(points, centres).argmin(axis=1)).all()
