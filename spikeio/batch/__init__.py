"""Many files at once: finding them, checking and migrating them on workers, and the migration's log."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spikeio.batch.archive.run import migrate
    from spikeio.batch.checking import validate

__all__ = ["migrate", "validate"]

_HOMES = {"migrate": "archive.run", "validate": "checking"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
