"""The limits that Linux control groups set, as containers and batch systems do.

A group is also bound by every group above it, so all those in sight are read.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_ROOT = Path("/")
_MEMORY_FILES = ("memory.max", "memory.high", "memory.limit_in_bytes")  # the last is version 1's


def memory_limits(root: Path = _ROOT) -> list[int]:
    """In bytes. `root` is where the file system starts."""
    limits = []
    for group in _groups("memory", root):
        values = [_text(group / name).strip() for name in _MEMORY_FILES]
        # Version 1 also reports on the groups that a container cannot see.
        values += re.findall(r"hierarchical_memory_limit (\d+)", _text(group / "memory.stat"))
        limits += [int(value) for value in values if value.isdecimal()]
    return limits


def cpu_quotas(root: Path = _ROOT) -> list[int]:
    """In cores, rounded up."""
    quotas = []
    for group in _groups("cpu", root):
        first_version = (_text(group / f"cpu.cfs_{name}_us") for name in ("quota", "period"))
        pair = (_text(group / "cpu.max") or " ".join(first_version)).split()
        if len(pair) == 2 and all(value.isdecimal() and int(value) for value in pair):
            quotas.append(math.ceil(int(pair[0]) / int(pair[1])))
    return quotas


def _groups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of this process's group and of those above it."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        controllers, _, name = line.partition(":")[2].partition(":")
        if controllers and controller not in controllers.split(","):
            continue
        group = PurePosixPath(name)
        for top, mount_point in _mounts(controller if controllers else None, root):
            inside = group.is_relative_to(top) and ".." not in group.parts
            below = group.relative_to(top) if inside else PurePosixPath()
            yield from (mount_point / folder for folder in (below, *below.parents))


def _mounts(controller: str | None, root: Path) -> Iterator[tuple[str, Path]]:
    """The group at the top of each mount, and its folder. Version 2 names no controller."""
    for line in _text(root / "proc/self/mountinfo").splitlines():
        mount, _, system = (part.split() for part in line.partition(" - "))
        if len(mount) < 5 or not system:
            continue
        if controller is None:
            wanted = system[0] == "cgroup2"
        else:
            wanted = system[0] == "cgroup" and controller in system[-1].split(",")
        if wanted:
            yield _unescaped(mount[3]), root / _unescaped(mount[4]).lstrip("/")


def _unescaped(path: str) -> str:
    """The kernel writes spaces and backslashes in octal."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape")
    except OSError:
        return ""
