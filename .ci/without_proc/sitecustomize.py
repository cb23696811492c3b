"""With this folder on PYTHONPATH, Python cannot read /proc, as on macOS. Other programs can."""

import errno
import os
import sys


def hide_proc(event, arguments):
    if event in ("open", "os.listdir", "os.scandir") and str(arguments[0]).startswith("/proc"):
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), arguments[0])


sys.addaudithook(hide_proc)
