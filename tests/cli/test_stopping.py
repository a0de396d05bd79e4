import signal

import pytest

from cellnap.cli.stopping import exit_on_signal

ENDINGS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@pytest.fixture(autouse=True)
def handlers_restored():
    before = {number: signal.signal(number, lambda *_: None) for number in ENDINGS}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


@pytest.mark.parametrize("number", ENDINGS)
def test_a_signal_during_start_up_is_a_clean_end(number):
    exit_on_signal()
    with pytest.raises(SystemExit) as ended:
        signal.raise_signal(number)
    assert ended.value.code == 0


def test_under_nohup_a_hang_up_stays_ignored():
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    exit_on_signal()
    assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
