"""Objectives and assertions that several test files use."""

import ctypes
import os
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
SQUARE = [(-1, 1), (-1, 1)]
HAS_80_BITS = np.finfo(np.longdouble).nmant == 63
needs_80_bits = pytest.mark.skipif(not HAS_80_BITS, reason="this platform has no 80-bit type")
needs_posix = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals or limits")
needs_windows = pytest.mark.skipif(os.name != "nt", reason="concerns Windows alone")
NATIVE = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int, ctypes.POINTER(ctypes.c_double))


def has_proc():
    try:
        return bool(Path("/proc/self/stat").read_bytes())
    except OSError:
        return False


needs_proc = pytest.mark.skipif(not has_proc(), reason="only /proc shows a detached program")


def sq(x):
    return ((x - 0.3) ** 2).sum()


def as_native(func):
    return NATIVE(lambda n, x: func(np.array(x[:n])))


class Recorder:
    """Keeps every point that it is called on."""

    def __init__(self, func=sq):
        self.func, self.points, self.values = func, [], []

    def __call__(self, x, *args):
        self.points.append(np.array(x))
        self.values.append(self.func(x, *args))
        return self.values[-1]

    def __len__(self):
        return len(self.points)

    def __bool__(self):
        return True

    @property
    def keys(self):
        return [tuple(point.tolist()) for point in self.points]


def on_call(number, error, func=sq):
    """A recorder whose call of that number raises."""

    def call(x):
        if len(recorder) == number:
            raise error
        return func(x)

    recorder = Recorder(call)
    return recorder


def assert_same_fit(first, second):
    assert dict(first.result_).keys() == dict(second.result_).keys()
    for key, value in first.result_.items():
        np.testing.assert_equal(value, second.result_[key], err_msg=key)
    for name in ("runs_", "history_"):
        for column in getattr(first, name).dtype.names:
            np.testing.assert_array_equal(
                getattr(first, name)[column], getattr(second, name)[column]
            )


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)


def is_running(pid):
    """A zombie has ended."""
    if os.name == "nt":  # where signal 0 is Ctrl-C
        kernel, code = ctypes.windll.kernel32, ctypes.c_ulong()
        handle = kernel.OpenProcess(0x1000, False, pid)
        kernel.GetExitCodeProcess(handle, ctypes.byref(code))
        kernel.CloseHandle(handle)
        return code.value == 259
    if not has_proc():
        state = subprocess.run(["/bin/ps", "-o", "stat=", "-p", str(pid)], capture_output=True)
        return state.stdout.strip()[:1] not in (b"", b"Z")
    try:
        return ") Z " not in Path(f"/proc/{pid}/stat").read_text()
    except OSError:
        return False
