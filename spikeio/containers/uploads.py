"""Outputs at URLs. Object storage cannot rename, so the order of the steps does the work.

A store's root is uploaded last and deleted first, so part of a store never looks like a whole one. An old store is
copied to a spare place, which readers fall back on, before any of it is deleted.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from spikeio import progress
from spikeio.containers import locations, remote
from spikeio.containers.ownership import UPLOAD_MARK, require_only_our_store
from spikeio.errors import OutputError, SpikeioError

# In the order of writing. A reader starts from `zarr.json` or `.zgroup`.
_ROOT_FILES = (".zattrs", ".zgroup", "zarr.json")
_FILES_AT_ONCE = 32


def already_exists(name: str) -> OutputError:
    return OutputError(f"{name} already exists. Add --overwrite to replace it, or choose another name.")


def require_replaceable(url: str, overwrite: bool, folder: bool) -> None:
    if url.startswith(("http://", "https://")):
        raise OutputError(f"{url}: a web address can only be read. Write to a local path or to s3://.")
    with _uploading(url):
        there = _Folder(url)
        is_file = there.system.isfile(there.root)
        if is_file if folder else there.files:
            kind = "file" if folder else "folder"
            raise OutputError(f"{url} is a {kind}, which this output cannot replace. Choose another name.")
        interrupted = UPLOAD_MARK in there.files and not there.has_root
        taken = _Folder(locations.spare_copy(url)).has_root if interrupted else is_file or there.files
        if taken and not overwrite:
            raise already_exists(url)
        require_only_our_store(url, there.files, there.read)


def upload(staged: Path, url: str, overwrite: bool) -> None:
    require_replaceable(url, overwrite, staged.is_dir())
    with _uploading(url):
        (_put_store if staged.is_dir() else _put_file)(staged, url)


@contextmanager
def _uploading(url: str) -> Iterator[None]:
    try:
        yield
    except SpikeioError:
        raise
    except Exception as error:  # each fsspec back end has exceptions of its own
        raise OutputError(
            f"{url}: cannot be uploaded ({remote.cause_of(error)}). "
            "Check the address, the connection and your credentials, then run the command again."
        ) from error


class _Folder:
    """A remote folder, with the files that it held when it was listed."""

    def __init__(self, url: str) -> None:
        self.system, self.root = remote.file_system(url)
        try:
            self.files = set(locations.files_under(url))
        except FileNotFoundError:
            self.files = set()

    @property
    def has_root(self) -> bool:
        return not self.files.isdisjoint(("zarr.json", ".zgroup"))

    def paths(self, keys: Iterable[str]) -> list[str]:
        return [f"{self.root}/{key}" for key in keys]

    def read(self, key: str) -> bytes:
        return bytes(self.system.cat_file(f"{self.root}/{key}"))

    def clear(self) -> None:
        for batch in reversed(_root_last(self.files)):
            for path in self.paths(batch):  # one by one, since fsspec's bulk calls read `[` and `*` as patterns
                self.system.rm_file(path)

    def make_parents(self, keys: Iterable[str]) -> None:
        """For file systems with real folders. On S3 this would create a mistyped bucket."""
        if "s3" not in self.system.protocol:
            for parent in sorted({path.rpartition("/")[0] for path in self.paths(keys)}):
                self.system.makedirs(parent, exist_ok=True)


def _root_last(keys: Iterable[str]) -> list[list[str]]:
    names = set(keys) - {UPLOAD_MARK}
    inner = sorted(names.difference(_ROOT_FILES))
    batches = [inner[first : first + _FILES_AT_ONCE] for first in range(0, len(inner), _FILES_AT_ONCE)]
    return batches + [[name] for name in _ROOT_FILES if name in names]


def _put_file(staged: Path, url: str) -> None:
    system, path = remote.file_system(url)
    if "s3" in system.protocol:  # an object appears only when its upload is complete
        system.put_file(os.fspath(staged), path)
        return
    work = _Folder(locations.work_folder(url))
    work.make_parents(["new"])
    system.put_file(os.fspath(staged), *work.paths(["new"]))
    system.mv(*work.paths(["new"]), path)
    with suppress(OSError):
        system.rmdir(work.root)


def _put_store(staged: Path, url: str) -> None:
    target, spare_url = _Folder(url), locations.spare_copy(url)
    new_files = locations.files_under(staged)
    target.make_parents(new_files)
    (mark,), token = target.paths([UPLOAD_MARK]), os.urandom(16).hex().encode()
    target.system.pipe_file(mark, token)
    if target.has_root:
        spare = _Folder(spare_url)
        spare.clear()
        spare.make_parents(target.files)
        for batch in _root_last(target.files):
            for old, copy in zip(target.paths(batch), spare.paths(batch), strict=True):
                target.system.cp_file(old, copy)
    target.clear()
    with progress.task(f"Uploading {locations.base_name(url)}", len(new_files)) as advance:
        for batch in _root_last(new_files):
            if batch[0] in _ROOT_FILES and target.read(UPLOAD_MARK) != token:
                raise OutputError(f"{url}: another spikeio began to write it meanwhile. Let that one finish.")
            target.system.put([os.fspath(staged / key) for key in batch], target.paths(batch))
            advance(len(batch))
    _Folder(spare_url).clear()
    target.system.rm_file(mark)
