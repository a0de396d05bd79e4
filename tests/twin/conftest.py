import pytest


@pytest.fixture(autouse=True)
def _numpy_warnings_are_errors(recwarn):
    yield
    assert not [str(warning.message) for warning in recwarn if warning.category is RuntimeWarning]
