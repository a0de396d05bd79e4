from pathlib import Path

import pytest

from cellnap.model import UserError
from cellnap.policies import PolicySpec


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("overload", PolicySpec("overload")),
        (" overload: a=1, b-c = 2, ", PolicySpec("overload", None, {"a": "1", "b_c": "2"})),
        ("night:hours=23:00-06:00", PolicySpec("night", None, {"hours": "23:00-06:00"})),
        ("night:cells=a,b,below=1", PolicySpec("night", None, {"cells": "a,b", "below": "1"})),
        ("learnt:model=net.py", PolicySpec("learnt", None, {"model": "net.py"})),
        ("my dir/night.py", PolicySpec("night", Path("my dir/night.py"))),
        ("k=1/night.py:a=b.py", PolicySpec("night", Path("k=1/night.py"), {"a": "b.py"})),
        ("12:00/night.py:a=1", PolicySpec("night", Path("12:00/night.py"), {"a": "1"})),
    ],
)
def test_a_policy_is_named_with_its_options(text, expected):
    assert PolicySpec.parse(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "does not name a policy"),
        ("overload,always-on", "does not name a policy"),
        ("policies/night", "path/to/file.py"),
        ("overload:fast", "Write overload:key=value"),
        ("overload:=1", "is not an option"),
        ("overload:a=1,a=2", "given twice"),
    ],
)
def test_a_garbled_name_is_refused_with_the_form_to_use(text, message):
    with pytest.raises(UserError, match=message):
        PolicySpec.parse(text)
