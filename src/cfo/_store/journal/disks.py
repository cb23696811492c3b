"""Tells a disk of this machine from a network share."""

import re
import subprocess
import sys
from pathlib import Path

# Linux's file systems that are known to give SQLite's write-ahead log its shared memory.
_LOCAL = re.compile(r"ext[234]|xfs|btrfs|bcachefs|zfs|f2fs|jfs|tmpfs|ramfs|overlay|ntfs3|\w*fat")


def is_local(folder: Path) -> bool:
    """Tell whether a folder is on a disk of this machine. False where that cannot be told."""
    folder = folder.resolve()
    if sys.platform == "win32":
        from cfo._windows import is_remote

        return not (folder.drive.startswith("\\\\") or is_remote(folder.anchor))
    try:
        if sys.platform == "linux":
            mounts = _linux_mounts()
        else:
            mounts = _bsd_mounts()
    except OSError:
        return False
    return next((mounts[path] for path in (folder, *folder.parents) if path in mounts), False)


def _linux_mounts() -> dict[Path, bool]:
    rows = map(str.split, Path("/proc/self/mounts").read_text(errors="replace").splitlines())
    return {Path(row[1].replace("\\040", " ")): bool(_LOCAL.fullmatch(row[2])) for row in rows}


def _bsd_mounts() -> dict[Path, bool]:
    listing = subprocess.run(["/sbin/mount"], capture_output=True, text=True).stdout
    rows = re.findall(r"(?m) on (.+) \((.*)\)$", listing)
    return {Path(path): "local" in options.split(", ") for path, options in rows}
