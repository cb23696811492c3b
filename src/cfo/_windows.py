"""The few calls of Windows's own that the standard library lacks. Import it only there."""

import _thread
import ctypes
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import wintypes

assert sys.platform == "win32"  # which also tells a type checker to skip the rest elsewhere

CREATE_SUSPENDED = 0x4
_KERNEL = ctypes.WinDLL("kernel32")
_NT = ctypes.WinDLL("ntdll")
_KERNEL.CreateJobObjectW.restype = _KERNEL.OpenProcess.restype = wintypes.HANDLE
_TERMINATE = 0x1
_SET_QUOTA = 0x100
_SUSPEND_RESUME = 0x800
_KILL_ON_CLOSE = 0x2000
_ACCOUNTING = 1
_EXTENDED_LIMITS = 9
_DRIVE_REMOTE = 4
_CLOSE_EVENTS = (2, 5, 6)  # the console's window closes, the user logs off, Windows shuts down
_ENDING_SECONDS = 5.0


class _JobLimits(ctypes.Structure):
    """JOBOBJECT_EXTENDED_LIMIT_INFORMATION, of which only the flags matter here."""

    _fields_ = (
        ("times", ctypes.c_int64 * 2),
        ("flags", wintypes.DWORD),
        ("working_set", ctypes.c_size_t * 2),
        ("processes", wintypes.DWORD),
        ("affinity", ctypes.c_size_t),
        ("classes", wintypes.DWORD * 2),
        ("io", ctypes.c_uint64 * 6),
        ("memory", ctypes.c_size_t * 4),
    )


class _Accounting(ctypes.Structure):
    """JOBOBJECT_BASIC_ACCOUNTING_INFORMATION."""

    _fields_ = (
        ("times", ctypes.c_int64 * 4),
        ("earlier", wintypes.DWORD * 2),
        ("active", wintypes.DWORD),
        ("terminated", wintypes.DWORD),
    )


class JobObject:
    """A Job Object, which a process and all that it starts from now on belong to.

    None may break away. A virtual environment's python.exe puts its children in a job that lets
    them, and they would then leave this job too.
    """

    def __init__(self, pid: int) -> None:
        self._job = wintypes.HANDLE(_KERNEL.CreateJobObjectW(None, None))
        self._process = wintypes.HANDLE(_KERNEL.OpenProcess(_TERMINATE | _SET_QUOTA, False, pid))
        self._limit(_KILL_ON_CLOSE)
        _KERNEL.AssignProcessToJobObject(self._job, self._process)

    def terminate(self) -> None:
        """Kill the processes, and wait until they are gone, and with them their hold on files."""
        _KERNEL.TerminateJobObject(self._job, 1)
        _KERNEL.TerminateProcess(self._process, 1)  # in case that it could not join the job
        deadline = time.monotonic() + _ENDING_SECONDS
        while self.active_processes() and time.monotonic() < deadline:
            time.sleep(0.002)

    def release(self) -> None:
        """Close the job, and let its processes live on."""
        self._limit(0)
        for handle in (self._job, self._process):
            _KERNEL.CloseHandle(handle)
        self._job = self._process = wintypes.HANDLE()

    def _limit(self, flags: int) -> None:
        limits = _JobLimits(flags=flags)
        _KERNEL.SetInformationJobObject(
            self._job, _EXTENDED_LIMITS, ctypes.byref(limits), ctypes.sizeof(limits)
        )

    def active_processes(self) -> int:
        counts = _Accounting()
        if self._job:  # a null handle would mean the job that we are in ourselves
            _KERNEL.QueryInformationJobObject(
                self._job, _ACCOUNTING, ctypes.byref(counts), ctypes.sizeof(counts), None
            )
        return int(counts.active)


def resume(pid: int) -> None:
    """Let a process run that was created suspended."""
    process = wintypes.HANDLE(_KERNEL.OpenProcess(_SUSPEND_RESUME, False, pid))
    status = _NT.NtResumeProcess(process)
    _KERNEL.CloseHandle(process)
    if status:
        raise OSError(f"Windows did not let it start (status 0x{status & 0xFFFFFFFF:08X})")


def is_remote(root: str) -> bool:
    return bool(_KERNEL.GetDriveTypeW(root) == _DRIVE_REMOTE)


@contextmanager
def closing_console_as_interrupt() -> Iterator[None]:
    """Treat a closed console like Ctrl-C.

    Windows ends a process as soon as its handler returns, so the handler waits for us.
    """
    finished = threading.Event()

    def on_event(event: int) -> bool:
        if event not in _CLOSE_EVENTS:
            return False
        _thread.interrupt_main()
        finished.wait(_ENDING_SECONDS)
        return True

    handle = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)(on_event)
    _KERNEL.SetConsoleCtrlHandler(handle, True)
    try:
        yield
    finally:
        finished.set()
        _KERNEL.SetConsoleCtrlHandler(handle, False)
