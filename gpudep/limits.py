"""The largest jobs that gpudep accepts. The manual's page on large runs gives the reasons."""

from gpudep.errors import InputError, size_text

MAX_SAMPLES = 50_000_000
MAX_VARIABLES = 5_000_000
MAX_CELLS = 20_000
MAX_CLUMP_FACTOR = 1_000_000
MAX_PERMUTATIONS = 10_000_000_000


def require_size(samples: int, variables: int) -> None:
    for count, most, what, remedy in (
        (samples, MAX_SAMPLES, "samples", "score a random subset of the rows"),
        (variables, MAX_VARIABLES, "variables", "screen it in parts with other (--other)"),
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
    try:
        with open("/sys/fs/cgroup/memory.max") as file:
            free.append(int(file.read()) - process.memory_info().rss)
    except (OSError, ValueError):
        pass  # No cgroup, or one that says "max".
    return max(min(free), 0)


def require_memory(what: str, needed: float, remedy: str) -> None:
    """Refuse at once what would otherwise end in swapping or a kill."""
    if needed > 50e6 and needed > (free := free_memory()):
        raise InputError(
            f"{what} needs about {size_text(needed)} of memory and {size_text(free)} "
            f"is free; {remedy}"
        )
