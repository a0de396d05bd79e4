import pytest
import structlog


@pytest.fixture
def saved(tmp_path):
    """Saves text or bytes as a file, and gives its path."""

    def save(content, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture(autouse=True)
def _unconfigured_logs():
    """As in a program that imports the readers, whatever another test has set up."""
    configuration = structlog.get_config() if structlog.is_configured() else None
    structlog.reset_defaults()
    yield
    if configuration:
        structlog.configure(**configuration)
