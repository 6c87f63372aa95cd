"""The branches for Windows and macOS, taken on any system."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from simstudy.study import system
from simstudy.study.store import Store

WATCHER = """
import os, sys, time
from simstudy.study import system
parent = int(sys.argv[1])
system.WINDOWS, os.getppid = True, lambda: parent
system.end_with(parent)
print(flush=True)
time.sleep(60)
"""


def test_a_worker_ends_with_its_parent_though_getppid_never_changes():
    parent = subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE)
    command = [sys.executable, "-c", WATCHER, str(parent.pid)]
    with parent, subprocess.Popen(command, stdout=subprocess.PIPE) as worker:
        worker.stdout.readline()
        with pytest.raises(subprocess.TimeoutExpired):
            worker.wait(0.3)
        parent.kill()
        parent.wait()
        assert worker.wait(20) == 1


@pytest.mark.parametrize(
    ("given", "root"),
    [
        (r"C:\work\old\..\results", r"\\?\C:\work\results\store"),
        (r"\\server\share\results", r"\\?\UNC\server\share\results\store"),
        (r"\\?\C:\results", r"\\?\C:\results\store"),
    ],
)
def test_a_store_on_windows_takes_paths_of_any_length(monkeypatch, given, root):
    monkeypatch.setattr(system, "WINDOWS", True)
    assert str(Store(Path(given)).root).replace("/", "\\") == root


def test_accelerate_is_limited_before_numpy_loads():
    code = (
        "import os, sys; sys.platform = 'darwin'; import simstudy;"
        "print(os.environ['VECLIB_MAXIMUM_THREADS'], 'numpy' in sys.modules)"
    )
    env = {k: v for k, v in os.environ.items() if k != "VECLIB_MAXIMUM_THREADS"}
    assert subprocess.check_output([sys.executable, "-c", code], env=env).split() == [
        b"1",
        b"False",
    ]


def test_a_loaded_accelerate_is_limited_and_then_restored(monkeypatch):
    modes = [0]
    library = SimpleNamespace(BLASGetThreading=lambda: modes[-1], BLASSetThreading=modes.append)
    monkeypatch.setattr(system, "_accelerate", lambda: library)
    with system.one_accelerate_thread():
        assert modes[-1] == 1
    assert modes[-1] == 0
