import io

import pytest

from saepipe.cli import terminal


class Screen(io.StringIO):
    def isatty(self):
        return True


def test_a_log_gets_few_plain_lines_with_the_time_left():
    log, now = io.StringIO(), [0.0]
    with terminal.PlainProgress(log, lambda: now[0]).step("Predicting", total=25) as advance:
        for _ in range(25):
            now[0] += 1
            advance(1)
    assert log.getvalue().splitlines() == [
        "Predicting",
        "Predicting: 40%, about 15 s left",
        "Predicting: 80%, about 5.0 s left",
        "Predicting: done in 25 s",
    ]


def test_a_terminal_gets_bars_and_its_cursor_back_after_a_failure(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", screen := Screen())
    reporter = terminal.reporter(quiet=False)
    with pytest.raises(KeyboardInterrupt), reporter.step("[bold]Outer", total=4) as advance:
        advance(2)
        with reporter.step("Inner"):
            pass
        raise KeyboardInterrupt
    shown = screen.getvalue()
    assert "[bold]Outer" in shown and "50%" in shown and "Inner (0." in shown
    assert shown.rindex("\x1b[?25h") > shown.rindex("\x1b[?25l")


def test_quiet_prints_no_progress(capsys):
    with terminal.reporter(quiet=True).step("Predicting", total=1) as advance:
        advance(1)
    assert capsys.readouterr().err == ""


def test_a_warning_is_one_line_with_no_control_characters(capsys):
    terminal.Quiet().warn([{"code": "rows-dropped", "message": "in area\n\x1b[2Jx"}])
    assert capsys.readouterr().err == "warning [rows-dropped]: in area  [2Jx\n"
