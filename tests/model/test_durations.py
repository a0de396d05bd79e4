import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellnap.model import UserError, format_duration, parse_duration


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("15m", 900),
        (" 15 MIN ", 900),
        ("1h 30m", 5400),
        ("2d", 172_800),
        (".5s", 0.5),
        ("250ms", 0.25),
        ("90", 90),
    ],
)
def test_a_duration_is_read_as_people_write_it(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "m", "-5s", "1h30", "1,5h", "nan", "1e9", "5w", "9" * 5000])
def test_anything_else_is_refused_with_an_example(text):
    with pytest.raises(UserError, match="Write it like 30s") as refusal:
        parse_duration(text)
    assert len(str(refusal.value)) < 120


@pytest.mark.parametrize("text", ["0s", "0.5s", "90s", "15m", "36h", "2d"])
def test_it_is_written_in_the_largest_unit_that_divides_it(text):
    assert format_duration(parse_duration(text)) == text


@given(st.integers(0, 7 * 86_400))
def test_what_is_written_reads_back(seconds):
    assert parse_duration(format_duration(seconds)) == seconds
