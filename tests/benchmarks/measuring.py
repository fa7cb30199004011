"""Timing, peak memory, and the rows of the table."""

import gc
import os
import platform
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from statistics import median


class Disagreement(Exception):
    """spikeio and a peer gave different answers, so their times mean nothing."""


def require(agreed, what):
    if not agreed:
        raise Disagreement(what)


@dataclass(frozen=True)
class Setting:
    folder: Path
    repeats: int
    scale: float
    plexon: Path | None

    def scaled(self, count):
        return max(2, round(count * self.scale))


@dataclass(frozen=True)
class Row:
    job: str
    ours: str
    beside: str
    result: str
    target: str
    met: bool

    def __str__(self):
        cells = self.job, self.ours, self.beside, self.result, self.target, "yes" if self.met else "**no**"
        return f"| {' | '.join(cells)} |"


HEADING = "| Job | spikeio | Beside | Result | Target | Met |\n|---|---|---|---|---|---|"


def in_turn(repeats, *contenders, before=lambda index: None):
    """Each contender's median seconds. They take turns, so that a busy spell slows them all.

    A first round is not counted: it pays for imports and fills the disk cache. `before` is not timed.
    """
    seconds = [[] for _ in contenders]
    for _ in range(repeats + 1):
        for index, contender in enumerate(contenders):
            before(index)
            gc.collect()
            start = time.perf_counter()
            answer = contender()
            seconds[index].append(time.perf_counter() - start)
            del answer
    return [median(times[1:]) for times in seconds]


def duration(seconds):
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1000:.3g} ms"


def faster(job, ours, peer, theirs, factor):
    ratio = theirs / ours
    return Row(
        job, duration(ours), f"{peer}: {duration(theirs)}", f"{ratio:.1f}x faster", f"{factor}x", ratio >= factor
    )


def within(job, ours, peer, theirs, factor):
    ratio = ours / theirs
    beside = f"{peer}: {duration(theirs)}"
    return Row(job, duration(ours), beside, f"{ratio:.2f}x the time", f"at most {factor}x", ratio <= factor)


def size_row(job, ours, peer, theirs, factor):
    ours, theirs = size_of(ours), size_of(theirs)
    sizes = f"{ours / 1e6:.1f} MB", f"{peer}: {theirs / 1e6:.1f} MB"
    return Row(job, *sizes, f"{ours / theirs:.2f}x the size", f"at most {factor}x", ours <= factor * theirs)


def size_of(path):
    return sum(file.stat().st_size for file in (path.rglob("*") if path.is_dir() else [path]) if file.is_file())


def remove(path):
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def run(*command):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True)
    require(done.returncode == 0, f"{' '.join(map(str, command[-4:]))} failed: {(done.stdout + done.stderr)[-300:]}")
    return done.stdout


def spikeio_command(*arguments):
    return sys.executable, "-m", "spikeio", *arguments


# A child's peak starts from its parent's size, so it is started from a small process, not from this one.
_PEAK = """
import resource, subprocess, sys
code = subprocess.call(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(code)
"""


def peak_megabytes(*arguments):
    """The most resident memory that a spikeio command, or any one of its workers, took. Not on Windows."""
    peak = int(run(sys.executable, "-c", _PEAK, *spikeio_command(*arguments)).split()[-1])
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def hardware():
    processor = platform.processor() or platform.machine()
    if (described := Path("/proc/cpuinfo")).exists():
        models = (line for line in described.read_text().splitlines() if line.startswith("model name"))
        processor = next(models, processor).rpartition(": ")[2]
    memory = ""
    if hasattr(os, "sysconf"):
        memory = f", {os.sysconf('SC_PAGE_SIZE') * os.sysconf('SC_PHYS_PAGES') / 2**30:.0f} GB of memory"
    packages = []
    for name in ("spikeio", "numpy", "scipy", "h5py", "zarr", "isal", "mat73", "mat-io", "hdf5storage", "pynapple"):
        try:
            packages.append(f"{name} {version(name)}")
        except PackageNotFoundError:
            continue
    system = f"{platform.system()}, Python {platform.python_version()}"
    return f"{processor}, {os.cpu_count()} cores{memory}; {system}; {', '.join(packages)}."
