import pytest

from tests.support.commands import EXAMPLE, finished, json_of

pytestmark = pytest.mark.slow


def test_a_swept_row_is_the_row_that_its_name_would_give(tmp_path):
    comparison = json_of(
        *("compare", *EXAMPLE, "--duration", "3h", "--plot", tmp_path / "trade-off.png"),
        *("--policy", "overload", "--sweep", "overload:sleep_below=0,0.5"),
    )
    _, never, bold = comparison["results"]
    alone = json_of("compare", *EXAMPLE, "--duration", "3h", "--policy", bold["policy"])
    assert alone["results"][1] == bold
    assert bold["saving_pct"] > never["saving_pct"] + 1
    assert comparison["equal_harm"]["policies"][0]["best"] == "overload:sleep_below=0.5"
    assert (tmp_path / "trade-off.png").read_bytes().startswith(b"\x89PNG")


def test_a_plot_that_cannot_be_saved_is_refused_before_the_runs(tmp_path):
    done = finished("compare", "--duration", "999d", "--plot", tmp_path / "absent/plot.png")
    assert (done.returncode, done.stdout) == (2, "")
    assert "there is no folder" in done.stderr
