"""Optional libraries, loaded on first use."""

from __future__ import annotations

import importlib
from typing import Any

from spikeio.errors import SpikeioError


def require(module: str, extra: str) -> Any:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        cause = "is not installed" if isinstance(error, ModuleNotFoundError) else f"does not load ({error})"
        raise SpikeioError(
            f"This needs the {(error.name or module).partition('.')[0]} package, which {cause}. "
            f'In the spikeio checkout, run: pip install ".[{extra}]"'
        ) from error
