"""Outputs that appear whole or not at all.

An output is built in a hidden work folder beside its target, under a lock that dies with the process, and then renamed
into place. Whoever takes the lock next clears what a killed writer left.
"""

from __future__ import annotations

import errno
import os
import shutil
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from spikeio.containers import locations, remote, uploads
from spikeio.containers.locations import Source
from spikeio.containers.ownership import require_only_our_store
from spikeio.errors import OutputError

_LOCK = "lock"
_LOCK_ATTEMPTS = 100

_REMEDIES = {
    errno.ENOSPC: "Free some space, or write to another drive.",
    errno.EDQUOT: "Free some of your quota, or write to another drive.",
    errno.EFBIG: "Raise the limit on file size, or write to another drive.",
    errno.ENOTDIR: "Part of its path is a file, not a folder. Choose another name.",
    errno.EEXIST: "Part of its path is a file, not a folder. Choose another name.",
    errno.ENAMETOOLONG: "Choose a shorter name.",
}


@contextmanager
def new_output(target: Source, *, overwrite: bool, folder: bool = False) -> Iterator[Path]:
    """A local path to write to, which becomes `target` if the block ends without an error.

    The path has the target's name. With `folder`, it is an empty folder for a store; else it does not exist yet.
    """
    name = os.fspath(target)
    with _writing(name):
        if not (given := locations.local_path(target)):
            uploads.require_replaceable(name, overwrite, folder)
            with _sole_writer(name, _local_stand_in(name)) as work:
                staged = _staging_path(work, name, folder)
                yield staged
                uploads.upload(staged, name, overwrite)
            return
        path = Path(os.path.realpath(given))
        with _parents_of(path), _sole_writer(name, path) as work:
            _require_replaceable(name, path, overwrite, folder)
            staged = _staging_path(work, given, folder)
            yield staged
            _require_replaceable(name, path, overwrite, folder)
            _put_in_place(staged, path)


def _staging_path(work: Path, target: Source, folder: bool) -> Path:
    # A folder of its own keeps two writers apart even on a file system without locks.
    staged = work / os.urandom(4).hex() / locations.base_name(target)
    staged.parent.mkdir()
    if folder:
        staged.mkdir()
    return staged


def _local_stand_in(url: str) -> Path:
    """A path that is the same on every run, so that an upload gets the lock and the cleaning of a local output."""
    import hashlib
    import tempfile

    user = 0 if sys.platform == "win32" else os.getuid()  # on Windows the temporary folder is the user's own
    folder = Path(tempfile.gettempdir(), f"spikeio-uploads-{user}")
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.lstat().st_uid != user:
        raise OutputError(f"{url}: {folder}, where uploads are prepared, is not yours. Set TMPDIR to another folder.")
    return folder / hashlib.sha256(os.fsencode(url.rstrip("/"))).hexdigest()


def clean_up(target: Source) -> None:
    """Clear what a killed writer of a local `target` left, as writing it would. Cheap if there is nothing."""
    if given := locations.local_path(target):
        path = Path(os.path.realpath(given))
        if os.path.isdir(locations.work_folder(path)):
            with suppress(OutputError, OSError), _sole_writer(os.fspath(target), path):
                pass


@contextmanager
def _writing(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "Check that you may write there, and that no program has it open.")
        raise OutputError(f"{name}: cannot be written ({remote.cause_of(error)}). {remedy}") from error


def _require_replaceable(name: str, path: Path, overwrite: bool, folder: bool) -> None:
    if not os.path.lexists(path):
        return
    mode = path.stat().st_mode
    if stat.S_ISDIR(mode) and not folder:
        raise OutputError(f"{name} is a folder, and a file never replaces one. Choose another name.")
    if not stat.S_ISDIR(mode) and not stat.S_ISREG(mode):
        raise OutputError(f"{name} is a pipe or a device. Name an ordinary file.")
    if not overwrite:
        raise uploads.already_exists(name)
    if not (mode & 0o222 and os.access(path, os.W_OK)):
        raise OutputError(f"{name} is read-only. Make it writable, or choose another name.")
    if stat.S_ISDIR(mode):
        files = locations.files_under(path)
        require_only_our_store(name, files, lambda key: (path / key).read_bytes() if (path / key).is_file() else b"")


@contextmanager
def _parents_of(path: Path) -> Iterator[None]:
    """The work folder is made with its parents. A write that fails takes those away again, unless they are in use."""
    missing = [parent for parent in path.parents if not os.path.lexists(parent)]
    try:
        yield
    except BaseException:
        for parent in missing:
            with suppress(OSError):
                parent.rmdir()
        raise


@contextmanager
def _sole_writer(name: str, path: Path) -> Iterator[Path]:
    work = Path(locations.work_folder(path))
    lock = _take_lock(name, work)
    try:
        _tidy(work, path)
        yield work
    finally:
        with suppress(OSError):
            _tidy(work, path)
        # POSIX must remove the file while it is locked, and Windows can only remove it afterwards.
        if sys.platform == "win32":
            os.close(lock)
        with suppress(OSError):
            (work / _LOCK).unlink()
        if sys.platform != "win32":
            os.close(lock)
        with suppress(OSError):
            work.rmdir()


def _take_lock(name: str, work: Path) -> int:
    if work.is_symlink():
        raise OutputError(f"{name}: {work.name} beside it is a link, where spikeio needs a folder. Remove the link.")
    for _ in range(_LOCK_ATTEMPTS):  # a writer that is just finishing may remove the folder or the file under us
        try:
            work.mkdir(parents=True, exist_ok=True)
            lock = os.open(work / _LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        except (FileNotFoundError, FileExistsError):
            if os.path.isfile(work):
                raise
            continue
        taken = _try_lock(lock)
        with suppress(FileNotFoundError):
            if taken and os.path.samestat(os.fstat(lock), (work / _LOCK).stat()):
                return lock
        os.close(lock)
        if not taken:
            raise OutputError(f"{name} is being written by another spikeio. Wait for it, or choose another name.")
    raise OSError(errno.ENOENT, "its folder cannot be made")


def _try_lock(descriptor: int) -> bool:
    """False only if another holds the lock. Some cluster file systems have no locks, and must still be writable."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


def _tidy(work: Path, path: Path) -> None:
    """Put back an old store that was moved aside and never replaced, and delete all that is unfinished."""
    spare = Path(locations.spare_copy(path))
    if spare.exists():
        # Renamed first, so that a kill cannot leave half a store under the name that readers trust.
        spare.rename(work / os.urandom(4).hex() if path.exists() else path)
    for entry in work.iterdir():
        if entry.is_dir():
            shutil.rmtree(entry, ignore_errors=True)
        elif entry.name != _LOCK:
            entry.unlink()


def _put_in_place(staged: Path, path: Path) -> None:
    if not path.exists():
        staged.rename(path)
        return
    # The old output is about to go, so the new one must survive a power cut.
    _flush(staged)
    if staged.is_dir() == path.is_dir():
        with suppress(OSError):
            shutil.copymode(path, staged)
    if staged.is_file():
        staged.replace(path)
    elif not _exchange(staged, path):
        path.rename(locations.spare_copy(path))
        staged.rename(path)


def _flush(staged: Path) -> None:
    for file in filter(Path.is_file, [staged, *staged.rglob("*")] if staged.is_dir() else [staged]):
        with open(file, "rb+") as opened:
            os.fsync(opened.fileno())


def _exchange(first: Path, second: Path) -> bool:
    """Swap two paths in one step. False where the system or the file system cannot."""
    if sys.platform == "win32":
        return False
    import ctypes

    library, swap, current_folder = ctypes.CDLL(None), 2, -100
    one, other = os.fsencode(first), os.fsencode(second)
    if hasattr(library, "renameat2"):
        return bool(library.renameat2(current_folder, one, current_folder, other, swap) == 0)
    return hasattr(library, "renamex_np") and bool(library.renamex_np(one, other, swap) == 0)
