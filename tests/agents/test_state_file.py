import json
from contextlib import closing
from pathlib import Path

import pytest

from cellnap.agents import RanError, UserError
from cellnap.agents.runtime.state_file import StateFile, default_path


def test_two_agents_cannot_share_a_state_file(tmp_path):
    with closing(StateFile(tmp_path / "s.json")), pytest.raises(UserError, match="Another agent"):
        StateFile(tmp_path / "s.json")
    StateFile(tmp_path / "s.json").close()


async def test_the_first_version_of_the_format_is_read_and_written(tmp_path):
    path, stored = tmp_path / "s.json", {"format": "cellnap-agent-state", "version": 1}
    path.write_text(json.dumps(stored | {"asleep": ["a"]}))
    with closing(StateFile(path)) as state_file:
        await state_file.claim("b")
    assert json.loads(path.read_text()) == stored | {"asleep": ["a", "b"], "recipes": {}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cell,node\n", "not an agent's state file"),
        ('{"format": "cellnap-agent-state", "version": 2}', "another version"),
    ],
)
def test_a_file_that_is_not_understood_is_left_alone(tmp_path, text, message):
    (tmp_path / "s.json").write_text(text)
    with pytest.raises(UserError, match=message):
        StateFile(tmp_path / "s.json")
    assert (tmp_path / "s.json").read_text() == text


async def test_a_folder_that_cannot_be_made_stops_sleeps_until_it_can(tmp_path):
    (tmp_path / "folder").touch()
    with closing(StateFile(tmp_path / "folder/s.json")) as state_file:
        with pytest.raises(RanError, match="No cell sleeps"):
            await state_file.claim("a")
        (tmp_path / "folder").unlink()
        await state_file.claim("b")
        assert state_file.held == {"b"}


def test_each_ran_has_its_own_default_in_a_folder_that_outlives_a_reboot():
    home = {"XDG_STATE_HOME": "/state"}
    first = default_path("oai", "a:9090", ["x", "y"], home)
    assert first == default_path("oai", "a:9090", ["y", "x"], home)
    assert first != default_path("oai", "b:9090", ["x", "y"], home)
    assert first.parent == Path("/state/cellnap")
    assert default_path("oai", "", [], home | {"STATE_DIRECTORY": "/unit"}).parent == Path("/unit")
