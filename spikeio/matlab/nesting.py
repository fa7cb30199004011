"""How deep values may nest."""

import sys

MAX_DEPTH = 1024

_FRAMES_PER_LEVEL = 8


def allow_deep_nesting() -> None:
    """Make room for recursion over `MAX_DEPTH` levels. Python's default is too low for long `cfg.previous` chains."""
    sys.setrecursionlimit(max(sys.getrecursionlimit(), 1000 + _FRAMES_PER_LEVEL * MAX_DEPTH))
