"""How `spikeio migrate` scales with the number of files and of jobs: `python -m tests.benchmarks.archive`."""

import argparse
import os
import shutil
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from statistics import median

import psutil

import spikeio
from tests.benchmarks import workloads
from tests.benchmarks.measuring import hardware, require, size_of, spikeio_command

_LARGE_FILES = 6


def fill(folder, count, struct):
    """`count` copies of one file, a hundred to a folder."""
    original = folder.with_suffix(".mat")
    spikeio.save(original, {"spike": struct})
    for number in range(count):
        path = folder / f"animal{number // 100}" / f"day{number % 100}.mat"
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(original, path)
    return folder


def _processor_seconds():
    return os.times().children_user + os.times().children_system


def migrate(source, target, jobs, expected):
    """Seconds, processor seconds, and the peak megabytes of the command and of its largest worker."""
    peaks = {}
    start, used = time.perf_counter(), _processor_seconds()
    command = spikeio_command("migrate", source, target, "--jobs", str(jobs))
    with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                for each in (process, *process.children()):
                    peaks[each.pid] = max(peaks.get(each.pid, 0), each.memory_info().rss / 1e6)
            time.sleep(0.1)
        seconds = time.perf_counter() - start
        require(expected in process.stdout.read(), f"the summary does not say '{expected}'")
    return seconds, _processor_seconds() - used, peaks.pop(process.pid), max(peaks.values(), default=0)


def measure(source, count, repeats):
    """Prints a row each for one job, two jobs and a second run. Returns how much faster two jobs were."""
    runs = {"1 job": [], "2 jobs": [], "2 jobs, second run": []}
    for repeat in range(repeats):
        for jobs, title in (1, "1 job"), (2, "2 jobs"):
            # Nothing is deleted until the end, since the disk would still be busy with that during the next run.
            target = source.with_name(f"{source.name}-{repeat}-{jobs}")
            runs[title].append(migrate(source, target, jobs, f"{count:,} migrated"))
        runs["2 jobs, second run"].append(migrate(source, target, 2, f"{count:,} up to date"))
    megabytes = size_of(source) / 1e6
    medians = {title: [median(column) for column in zip(*rows, strict=True)] for title, rows in runs.items()}
    for title, (seconds, processor, command, worker) in medians.items():
        print(
            f"| {count:,} of {megabytes / count:.3g} MB | {title} | {seconds:.1f} s | {processor:.1f} s "
            f"| {command:.0f} MB | {worker:.0f} MB |",
            flush=True,
        )
    return medians["1 job"][0] / medians["2 jobs"][0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=2000)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    units = range(4)
    small = workloads.spike_struct(
        [workloads.timestamps(unit, 100) for unit in units], [workloads.waveforms(unit, 100) for unit in units]
    )
    print("| Files | Run | Time | Processor time | Memory, command | Memory, a worker |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        folder, tenth = Path(scratch), max(2, options.files // 10)
        measure(fill(folder / "few", tenth, small), tenth, options.repeats)
        gain = measure(fill(folder / "many", options.files, small), options.files, options.repeats)
        large = fill(folder / "large", _LARGE_FILES, workloads.workload_w(workloads.W_SPIKES))
        measure(large, _LARGE_FILES, options.repeats)
        ratio = size_of(folder / "large-0-1") / size_of(large)
        print(f"\nOn {options.files:,} files, two jobs are {gain:.2f}x as fast as one (target: 1.6x).")
        print(f"The stores of the large files are {ratio:.2f}x the size of their originals.\n{hardware()}", flush=True)


if __name__ == "__main__":
    main()
