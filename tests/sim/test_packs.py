import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from wtgym.toolkit import packs


@numba.njit
def arithmetic(x, y, out):
    a, b = packs.load(x, 0), packs.load(y, 0)
    packs.store(out[0], 0, (a + b) * 3 - a / (packs.magnitude(b) + 1))
    packs.store(out[1], 0, packs.where(a > b, min(a, 2), max(b, -2)))
    packs.store(out[2], 0, packs.sqrt(packs.magnitude(a)))
    packs.store(out[3], 0, packs.counting(5))
    return packs.total(packs.times_plus(a, b, 1))


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@given(data=st.data())
def test_packs_round_as_numpy_does(dtype, data):
    (a, b) = data.draw(arrays(dtype, (2, 8), elements=st.floats(-64, 64, width=32)))
    out = np.zeros((4, 8), dtype)
    assert arithmetic(a, b, out) == pytest.approx(a.astype(float) @ b + 8, abs=0.01)
    chosen = np.where(a > b, np.minimum(a, 2), np.maximum(b, -2))
    assert (out == [(a + b) * 3 - a / (abs(b) + 1), chosen, np.sqrt(abs(a)), np.arange(5, 13)]).all()


def test_a_partial_store_stops_at_the_end_of_its_row():
    fill = numba.njit(lambda row, start: packs.store_some(row, start, 7))
    for length in range(1, 12):
        room = np.zeros(20, np.int32)
        fill(room[:length], 1)
        assert room.tolist() == [7 * (1 <= n < min(length, 9)) for n in range(20)]
