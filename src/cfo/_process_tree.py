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
    """On POSIX the process must lead a process group. On Windows its tree also ends with us."""

    def __init__(self, pid: int) -> None:
        self._pid = pid
        if sys.platform == "win32":
            self._job = JobObject(pid)

    def end(self, root_is_running: bool) -> None:
        """Once the root has been waited for, its number may be another's, so say which holds."""
        if sys.platform == "win32":
            self._job.terminate()
            return
        members = [self._pid, *_descendants(self._pid)] if root_is_running else []
        with suppress(OSError):
            os.killpg(self._pid, signal.SIGKILL)
        for pid in members:
            with suppress(OSError):
                os.kill(pid, signal.SIGKILL)

    def has_survivors(self, folder: Path) -> bool:
        """Once the root has ended. A program that has left its group is known by its `folder`."""
        if sys.platform == "win32":
            return self._job.active_processes() > 0
        try:
            os.killpg(self._pid, 0)
        except OSError:
            has_group = False
        else:
            has_group = True
        if sys.platform != "linux":
            return has_group
        for name in os.listdir("/proc"):  # noqa: PTH208 (it runs after every evaluation)
            if name.isdigit() and (has_group or int(name) > self._pid):
                with suppress(OSError):  # as for a zombie, which has no folder
                    place = Path(f"/proc/{name}/cwd").readlink()
                    if os.getsid(int(name)) == self._pid or place.is_relative_to(folder.resolve()):
                        return True
        return False

    def release(self) -> None:
        """Leave what still runs to itself."""
        if sys.platform == "win32":
            self._job.release()


def describe_exit(code: int | None) -> str:
    if code is not None and code < 0 and sys.platform != "win32":
        return f"signal {-code}: {signal.strsignal(-code)}"
    if code is not None and (status := code & 0xFFFFFFFF) in _WINDOWS_CRASHES:
        return f"a crash: {_WINDOWS_CRASHES[status]}, exit code 0x{status:08X}"
    return f"exit code {code}"


def stop_signals() -> list[int]:
    """Those that this system has and that are not ignored, as SIGHUP is under nohup."""
    names = [name for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    numbers = [getattr(signal, name) for name in names]
    return [number for number in numbers if signal.getsignal(number) is not signal.SIG_IGN]


def _descendants(root: int) -> list[int]:
    """Launchers such as mpirun put their children in process groups of their own."""
    parents = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            parents[int(stat.parent.name)] = int(stat.read_bytes().rpartition(b")")[2].split()[1])
    if not parents:  # macOS has no /proc
        with suppress(OSError):
            listing = subprocess.run(["ps", "-A", "-o", "pid=", "-o", "ppid="], capture_output=True)
            numbers = list(map(int, listing.stdout.split()))
            parents = dict(zip(numbers[::2], numbers[1::2], strict=True))
    family = [root]
    for member in family:
        family.extend(pid for pid, parent in parents.items() if parent == member)
    return family[1:]
