"""How much memory this process may still take, under the limits that dask and psutil report."""

import contextlib

import psutil


def available_memory() -> int:
    """Return the bytes that this process can still take."""
    from distributed import get_worker, system  # slow to import, and a small fit needs none

    process = psutil.Process()
    used = process.memory_info()
    left = [psutil.virtual_memory().available, system.memory_limit() - used.rss]
    with contextlib.suppress(ValueError):  # outside a worker's task
        left.append((get_worker().memory_manager.memory_limit or system.MEMORY_LIMIT) - used.rss)
    if psutil.LINUX:
        for kind, size in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                left.append(limit - size)
    return max(int(min(left)), 0)
