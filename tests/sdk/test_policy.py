"""A policy's typed options."""

from typing import Annotated, ClassVar, Literal

import pytest

from cellnap.model import UserError
from cellnap.sdk import Option, Policy


class Night(Policy):
    below: Annotated[float, Option("Sleep below this", 0, 1)] = 0.1
    snapshots: int = 2
    weekends: bool = False
    mood: Literal["timid", "bold"] = "timid"
    version: ClassVar[int] = 1
    _seen: int = 0

    def decide(self, view):
        return ()


def test_options_given_as_text_get_their_types_and_leave_the_defaults_alone():
    night = Night(below="0.25", snapshots="3", weekends="true", mood="bold")
    assert (night.below, night.snapshots, night.weekends, night.mood) == (0.25, 3, True, "bold")
    assert Night().below == 0.1


@pytest.mark.parametrize(
    ("name", "value"),
    [("below", "1.5"), ("below", "-1"), ("below", "nan"), ("snapshots", "2.5"), ("mood", "rash")],
)
def test_a_bad_value_is_refused_by_name(name, value):
    with pytest.raises(UserError, match=f"{name}='{value}'"):
        Night(**{name: value})


def test_a_near_miss_is_pointed_out():
    with pytest.raises(UserError, match="Did you mean 'below'"):
        Night(belwo="0.2")


def test_private_and_class_attributes_are_not_options():
    assert [option.name for option in Night.options()] == ["below", "snapshots", "weekends", "mood"]
    assert Night.options()[0] == ("below", "float", 0.1, "Sleep below this")


def test_an_inherited_policy_can_need_an_option_and_sees_it_at_its_start():
    class Event(Night):
        venue: str

        def start(self):
            self.greeting = f"{self.venue} {self.below}"

    assert Event(venue="arena").greeting == "arena 0.1"
    with pytest.raises(UserError, match="needs the option 'venue'"):
        Event()
