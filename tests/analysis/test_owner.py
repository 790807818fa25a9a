import numpy as np
from analysis.synthetic import interval, state_of

from fem_territory.analysis.owner import living, owner


def test_a_pack_far_below_the_largest_is_dead_and_owns_nothing():
    state = state_of(
        interval(), [lambda x: 1.0 * (x < 0), lambda x: 1e-7, lambda x: 1e-5 * (x > 2)]
    )
    x = state.points[:, 0]
    assert living(state).tolist() == [True, False, True]
    assert (owner(state) == np.select([x < 0, x > 2], [0, 2], -1)).all()


def test_the_last_pack_can_die():
    state = state_of(interval(), [lambda x: 1e-12], time=50.0)
    assert not living(state).any()
    assert (owner(state) == -1).all()


def test_round_off_gives_no_owner():
    state = state_of(
        interval(), [lambda x: 1 + 1e-13 * np.sin(9 * x), lambda x: 1.0, lambda x: 0.5]
    )
    assert (owner(state) == -1).all()


def test_steady_packs_live_in_any_units():
    state = state_of(interval(), [lambda x: 1e-12, lambda x: 0.0], lambda x: 1e-12)
    assert living(state).tolist() == [True, False]
    assert not living(state_of(interval(), [lambda x: 0.0])).any()
