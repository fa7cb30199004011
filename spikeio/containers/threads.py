"""How many threads are worth starting."""

import os


def usable_cores() -> int:
    """The cores that this process may use, which in a cluster job are fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count(most: int = 8) -> int:
    return min(usable_cores(), most)
