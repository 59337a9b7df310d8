import sys
import types

import pytest

from jaxcil._runtime import progress as reporting


@pytest.fixture
def run(monkeypatch, capsys):
    """Two stages of 100 pieces, at 2 s each, after a minute of compiling."""
    clock = types.SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(reporting, "time", clock)

    def call(*, terminal, wanted=True):
        monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
        with reporting.Progress(wanted) as progress:
            for doing, left in (("Searching", 200), ("Simulating", 100)):
                progress.begin(doing, left)
                clock.now += 60 * (doing == "Searching")
                for _ in range(100):
                    clock.now += 2
                    progress.advance()
        return capsys.readouterr().err

    return call


def test_a_log_gets_a_few_plain_lines_with_the_time_left(run):
    lines = run(terminal=False).split("\n")
    assert len(lines) < 9 and "\r" not in "".join(lines)
    assert "Simulating (about 3 min left)." in lines and lines[-2] == "Finished in 8 min."


def test_a_terminal_gets_one_bar_that_never_goes_back(run):
    bar, rest = run(terminal=True).split("Finished")
    shares = [int(frame.split("%")[0]) for frame in bar.split("\r") if "%" in frame]
    assert "\n" not in bar and shares == sorted(shares) and shares[0] == 0 and shares[-1] == 99
    assert "about 50 s left: simulating" in bar


def test_nothing_is_said_unless_it_is_wanted(run):
    assert not run(terminal=True, wanted=False)
