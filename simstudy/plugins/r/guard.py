"""Run as a script: end R when its parent is gone, however that went and whatever R is doing."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress


def kill_tree(pid: int) -> None:
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], capture_output=True)
    else:
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdin.buffer.read()  # the system closes the parent's end
    kill_tree(int(sys.argv[1]))
    shutil.rmtree(sys.argv[2], ignore_errors=True)
