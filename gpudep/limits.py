"""The largest jobs that gpudep accepts. The manual's page on large runs gives the reasons."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from gpudep.caller import option
from gpudep.errors import InputError, size_text

MAX_SAMPLES = 50_000_000
MAX_VARIABLES = 5_000_000
MAX_CELLS = 20_000
MAX_CLUMP_FACTOR = 1_000_000
MAX_PERMUTATIONS = 10_000_000_000

_CGROUP_1 = "sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss"
_CGROUP_2 = "sys/fs/cgroup", "memory.max", "anon"


def require_size(samples: int, variables: int) -> None:
    for count, most, what, remedy in (
        (samples, MAX_SAMPLES, "samples", "score a random subset of the rows"),
        (variables, MAX_VARIABLES, "variables", f"screen it in parts with {option('other')}"),
    ):
        if count > most:
            raise InputError(f"the table has {count:,} {what} and the limit is {most:,}; {remedy}")


def free_memory() -> int:
    """Bytes that this process can still take, within any cap of its own or of its container."""
    import psutil

    free = [psutil.virtual_memory().available]
    process = psutil.Process()
    if hasattr(psutil, "RLIMIT_AS"):
        cap = process.rlimit(psutil.RLIMIT_AS)[0]
        if cap != psutil.RLIM_INFINITY:
            free.append(cap - process.memory_info().vms)
    return max(min([*free, *_left_in_cgroups()]), 0)


def _left_in_cgroups(root: Path = Path("/")) -> Iterator[int]:
    """What is left under each limit of this process's cgroup and of those above it."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, own in (line.split(":", 2) for line in memberships):
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, limit, used = _CGROUP_1 if controllers else _CGROUP_2
        # In a container the mount is the cgroup itself, and the longer paths do not exist.
        for folder in (root / mount / f".{group}" for group in (own, *PurePosixPath(own).parents)):
            with suppress(OSError, ValueError):  # No such folder, or a limit that says "max".
                most = int((folder / limit).read_text())
                # The cache of files counts as used too, but gives way.
                held = re.search(rf"(?m)^{used} (\d+)", (folder / "memory.stat").read_text())
                yield most - (int(held[1]) if held else 0)


def require_memory(what: str, needed: float, remedy: str) -> None:
    """Refuse at once what would otherwise end in swapping or a kill."""
    if needed > 50e6 and needed > (free := free_memory()):
        raise InputError(
            f"{what} needs about {size_text(needed)} of memory and {size_text(free)} "
            f"is free; {remedy}"
        )
