"""Which folders `--overwrite` may replace: those that hold one of our stores, even a damaged one, and nothing else."""

from __future__ import annotations

import functools
import json
import re
from collections.abc import Callable, Collection
from typing import Any

from spikeio.errors import OutputError
from spikeio.wording import listed

LAYOUT = 1

# Present at a URL from the start of an upload to its end.
UPLOAD_MARK = "spikeio-upload-in-progress"

_STORE_FILE = re.compile(
    r"(?:(?:structure|pool|datasets)(?:/[\w-]+)*/)?(?:zarr\.json|\.zarray|\.zattrs|\.zgroup)"
    r"|(?:structure|pool|datasets)(?:/[\w-]+)*/(?:c\.)?\d+(?:\.0)*"
)
_FILE_BROWSER_LITTER = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini")


def require_only_our_store(name: str, paths: Collection[str], read: Callable[[str], bytes]) -> None:
    """Refuse a folder whose files (`paths`, relative, fetched by `read`) are not all a store's that we wrote."""

    @functools.cache
    def attributes(node: str) -> dict[str, Any]:
        return _our_attributes(node, paths, read)

    def belongs(path: str) -> bool:
        steps = path.split("/")[:-1]
        for depth, step in enumerate(steps):
            children = attributes("".join(f"{part}/" for part in steps[:depth])).get("children")
            if isinstance(children, dict) and step not in children:
                return False
        return path == UPLOAD_MARK or bool(_STORE_FILE.fullmatch(path))

    files = sorted(path for path in paths if not _FILE_BROWSER_LITTER.fullmatch(path.rpartition("/")[2]))
    if not files:
        return
    layout = attributes("").get("layout")
    if isinstance(layout, int) and layout > LAYOUT:
        raise OutputError(f"{name} is a store from a newer spikeio, so it is left alone. Choose another name.")
    if layout != LAYOUT and "sources" not in attributes("structure/") and UPLOAD_MARK not in paths:
        raise OutputError(
            f"{name} is a folder that is not a spikeio store, and --overwrite never deletes those. "
            "Choose another name, or remove the folder yourself."
        )
    if strangers := [path for path in files if not belongs(path)]:
        raise OutputError(
            f"{name} holds files that spikeio did not write ({listed(strangers, most=4)}), and --overwrite never "
            "deletes those. Move them out of the store, or choose another name."
        )


def _our_attributes(node: str, paths: Collection[str], read: Callable[[str], bytes]) -> dict[str, Any]:
    try:
        if f"{node}zarr.json" in paths:
            return dict(json.loads(read(f"{node}zarr.json"))["attributes"]["spikeio"])
        return dict(json.loads(read(f"{node}.zattrs"))["spikeio"]) if f"{node}.zattrs" in paths else {}
    except (ValueError, TypeError, KeyError, RecursionError):
        return {}
