"""Ends a process together with all that it has started, and says why a process ended."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

if sys.platform == "win32":
    from cfo._windows import JobObject

CONTROL_C_EXIT = 0xC000013A  # Windows's exit code after Ctrl-C, Ctrl-Break or a closed console
_WINDOWS_CRASHES = {
    0x80000003: "a breakpoint or a failed assertion",
    0xC0000005: "an access violation",
    0xC0000017: "out of memory",
    0xC000001D: "an illegal instruction",
    0xC000007B: "a DLL of the wrong kind",
    0xC000008E: "a floating-point division by zero",
    0xC0000090: "an invalid floating-point operation",
    0xC0000091: "a floating-point overflow",
    0xC0000094: "an integer division by zero",
    0xC00000FD: "a stack overflow",
    0xC0000135: "a missing DLL",
    0xC0000139: "a missing function in a DLL",
    0xC0000142: "a DLL that failed to start",
    0xC0000374: "a corrupted heap",
    0xC0000409: "an abort or a buffer overrun",
    0xE06D7363: "an uncaught C++ exception",
}


class ProcessTree:
    """A process and all that it starts.

    On POSIX the process must lead a process group. On Windows its tree also ends with us.
    """

    def __init__(self, pid: int) -> None:
        self._pid = pid
        if sys.platform == "win32":
            self._job = JobObject(pid)

    def end(self, root_is_running: bool) -> None:
        """Kill the whole tree.

        A root that has ended is not killed by its number, which may be another process's by now.
        """
        if sys.platform == "win32":
            self._job.terminate()
            return
        if root_is_running:
            members = [self._pid, *_descendants(self._pid)]
        else:
            members = []
        with suppress(OSError):
            os.killpg(self._pid, signal.SIGKILL)
        for pid in members:
            with suppress(OSError):
                os.kill(pid, signal.SIGKILL)

    def has_survivors(self, folder: Path) -> bool:
        """Tell whether the root, which has ended, left programs running.

        One that has left its process group is known by its `folder`, which only /proc shows.
        """
        if sys.platform == "win32":
            return self._job.active_processes() > 0
        try:
            os.killpg(self._pid, 0)
        except OSError:
            has_group = False
        else:
            has_group = True
        processes = _processes_in_proc()
        if has_group and not processes:
            members = [state for group, state in _ps("pgid", "stat") if int(group) == self._pid]
            return not members or not all(state.startswith(b"Z") for state in members)
        for pid in processes:
            if has_group or pid > self._pid:
                with suppress(OSError):  # as for a zombie, which has no folder
                    place = Path(f"/proc/{pid}/cwd").readlink()
                    if os.getsid(pid) == self._pid or place.is_relative_to(folder.resolve()):
                        return True
        return False

    def release(self) -> None:
        """Leave what still runs to itself."""
        if sys.platform == "win32":
            self._job.release()


def describe_exit(code: int | None) -> str:
    """Put an exit code into words, with the name of its signal or of its crash on Windows."""
    if code is not None and code < 0 and sys.platform != "win32":
        return f"signal {-code}: {signal.strsignal(-code)}"
    status = (code or 0) & 0xFFFFFFFF
    if status in _WINDOWS_CRASHES:
        return f"a crash: {_WINDOWS_CRASHES[status]}, exit code 0x{status:08X}"
    return f"exit code {code}"


def stop_signals() -> list[int]:
    """List the signals that ask us to stop, unless they are ignored, as SIGHUP is under nohup."""
    names = [name for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    numbers = [getattr(signal, name) for name in names]
    return [number for number in numbers if signal.getsignal(number) is not signal.SIG_IGN]


def _processes_in_proc() -> list[int]:
    """List the processes that /proc shows. macOS has no such folder."""
    try:
        names = os.listdir("/proc")  # noqa: PTH208 (it runs after every evaluation)
    except OSError:
        return []
    return [int(name) for name in names if name.isdigit()]


def _parents() -> dict[int, int]:
    """Find the parent of each process."""
    parents = {}
    for pid in _processes_in_proc():
        with suppress(OSError):
            stat = Path(f"/proc/{pid}/stat").read_bytes()
            parents[pid] = int(stat.rpartition(b")")[2].split()[1])
    return parents or {int(pid): int(parent) for pid, parent in _ps("pid", "ppid")}


def _ps(*columns: str) -> list[list[bytes]]:
    """List these columns of every process, with the system's own ps whatever the PATH is."""
    command = ["ps", "-A", *(word for column in columns for word in ("-o", f"{column}="))]
    try:
        listing = subprocess.run(command, capture_output=True, env={"PATH": os.defpath})
    except OSError:
        return []
    return [line.split() for line in listing.stdout.splitlines()]


def _descendants(root: int) -> list[int]:
    """List all that a process has started. Launchers such as mpirun put those in other groups."""
    parents = _parents()
    family = [root]
    for member in family:
        family.extend(pid for pid, parent in parents.items() if parent == member)
    return family[1:]
