"""The command line as a process: signals, pipes and encodings."""

import os
import signal
import subprocess
import sys
import time

import pytest

ALLEE = [sys.executable, "-m", "allee"]
pytestmark = pytest.mark.slow
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and pseudo-terminals")


def start(line, folder, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.Popen([*ALLEE, *line.split()], cwd=folder, **streams)


def test_a_broken_pipe_is_quiet(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    process = start("init", tmp_path, stdout=writer)
    os.close(writer)
    assert process.communicate()[1] == b"" and process.returncode == 0
    assert (tmp_path / "study.toml").exists()


def test_an_ascii_terminal_gets_escapes(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii:strict")
    out, err = start("data show nishigaki_mating", tmp_path).communicate()
    assert rb"100 cm\xb2" in out and err == b""


@posix
def test_progress_shows_on_a_terminal_and_ctrl_c_stops_cleanly(tmp_path):
    import pty
    import termios

    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    line = (
        "forecast --theta 10 --birth-rate 1 --death-rate 0.6 --n0 15 --horizon 10 "
        "--paths 50000000 --save risk.json"
    )
    # A test run in the background would otherwise pass on its deafness to Ctrl-C.
    process = start(
        line, tmp_path, stderr=terminal, preexec_fn=lambda: signal.signal(2, signal.SIG_DFL)
    )
    os.close(terminal)
    try:
        shown = os.read(screen, 4096)
        assert b"%|" in shown
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[0] == b"" and process.returncode == 130
        time.sleep(0.1)
        shown += os.read(screen, 65536)
    finally:
        process.kill()
        os.close(screen)
    assert b"Interrupted" in shown and b"Traceback" not in shown
    assert not list(tmp_path.iterdir())
