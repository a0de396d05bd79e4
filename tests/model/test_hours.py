from datetime import UTC, datetime

import pytest

from cellnap.model import Hours, UserError


@pytest.mark.parametrize(
    "text", ["23:00-06:00", "23-6", " 23.00 to 6.00 ", "23h00\u201306h00", "23:00:00 - 06:00:00"]
)
def test_hours_are_read_as_people_write_them(text):
    assert str(Hours.parse(text)) == "23:00-06:00"


@pytest.mark.parametrize("text", ["", "night", "23:00", "25:00-06:00", "1:60-2", "24:30-6", "6-6"])
def test_anything_else_is_refused_with_an_example(text):
    with pytest.raises(UserError, match="like 23:00-06:00"):
        Hours.parse(text)


@pytest.mark.parametrize(
    ("text", "inside"),
    [
        ("01:00-05:00", {1, 2, 3, 4}),
        ("22:00-02:00", {22, 23, 0, 1}),
        ("22:00-00:00", {22, 23}),
        ("22:00-24:00", {22, 23}),
        ("24:00-02:00", {0, 1}),
        ("00:00-24:00", set(range(24))),
    ],
)
def test_a_window_includes_its_start_but_not_its_end(text, inside):
    hours = Hours.parse(text)
    assert {h for h in range(24) if datetime(2026, 3, 2, h, tzinfo=UTC) in hours} == inside
