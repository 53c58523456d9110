import pytest
from hypothesis import given
from hypothesis import strategies as st

from wtgym.task.told import TERMS, Knowledge, Told

PIECES = [*TERMS, ", ", ",", " ", "through ", "Stack", "normalised by ", "a.pkl", "; trained on ", "; "]
PIECES += ["; decides each slot", "; looked at the channels", "and the env's own action mask"]


@given(st.lists(st.sampled_from(PIECES) | st.text(max_size=3), max_size=12).map("".join))
def test_any_text_is_printed_as_it_was_given(text):
    assert str(Told.parse(text)) == text


@pytest.mark.parametrize(
    ("text", "most"),
    [
        ("outcomes,deadlines", Knowledge.NO_UTILITIES),
        ("bids, through FrameStackObservation, _Mine; decides each slot", Knowledge.BIDS),
        ("the observation, through VecNormalize, channels", Knowledge.CHANNELS),
        ("bids, normalised by lr=1, channels, x.pkl, and the env's own action mask", Knowledge.BIDS),
        ("bids, normalised by a friend, channels", Knowledge.UNKNOWN),
        ("bids, through the grapevine", Knowledge.UNKNOWN),
        ("the observation; trained on paper", Knowledge.CHANNELS),
        ("not declared; looked at the channels; decides each slot", Knowledge.CHANNELS),
        ("bids, and whatever Mine read", Knowledge.UNKNOWN),
        ("through VecNormalize", Knowledge.UNKNOWN),
        ("", Knowledge.UNKNOWN),
    ],
)
def test_remarks_add_nothing_and_a_strange_term_is_not_guessed_at(text, most):
    assert Told.parse(text).most is most
