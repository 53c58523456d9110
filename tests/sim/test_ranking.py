import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wtgym
from wtgym.sim.actions import ActionReader


@given(
    clients=st.sampled_from([1, 7, 8, 9, 32, 33, 128, 129, 300, 2000]),
    values=st.sampled_from([1, 2, 5, 40, 10**6]),
    layout=st.sampled_from([lambda x: x, np.sort, lambda x: np.minimum(x, 1)]),
    dtype=st.sampled_from([np.float32, np.float64]),
    seed=st.integers(0, 1000),
)
def test_a_rank_is_the_number_of_higher_scores(clients, values, layout, dtype, seed):
    scores = layout(np.random.default_rng(seed).integers(values, size=(3, clients))).astype(dtype) - 3
    expected = (scores[:, None, :] > scores[:, :, None]).sum(axis=2)
    assert (ActionReader("scores", scores.shape).ranks(scores) == expected).all()


@pytest.mark.parametrize("wrong", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("client", [0, 8, 200])
def test_a_score_that_is_not_finite_is_found_wherever_it_is(wrong, client):
    scores = np.full((2, 201), 3e38, np.float32)
    scores[1, client] = wrong
    with pytest.raises(wtgym.InputError, match=f"client {client} in parallel environment 1"):
        ActionReader("scores", scores.shape).ranks(scores)
