"""Run a function on many tasks in worker processes, so that a crash costs one task and not the run.

The workers are plain subprocesses. A `multiprocessing` pool cannot tell which task killed it, runs the caller's script
again in each worker, and leaves its workers behind when the run itself is killed.
"""

from __future__ import annotations

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import islice
from typing import Any, TypeVar

from spikeio.batch.tasks import Lost, attempt

Task = TypeVar("Task")
Result = TypeVar("Result")


def run_in_workers(
    function: Callable[[Task], Result], tasks: Iterable[Task], jobs: int
) -> Iterator[tuple[Task, Result | Lost]]:
    """Each task with its result, as they finish. `tasks` is drawn only as fast as the work goes."""
    pool, threads = WorkerPool(), ThreadPoolExecutor(jobs)
    running: dict[Future[Result | Lost], Task] = {}
    waiting = iter(tasks)
    try:
        while True:
            for task in islice(waiting, 2 * jobs - len(running)):
                running[threads.submit(pool.call, function, task)] = task
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        pool.close()


class WorkerPool:
    """As many workers as there are threads calling at once. One that dies is replaced."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[subprocess.Popen[bytes]] = []
        self._busy: set[subprocess.Popen[bytes]] = set()
        self._closed = False

    def call(self, function: Callable[[Task], Result], task: Task) -> Result | Lost:
        with self._lock:
            if self._closed:
                return Lost("the run was stopped before this file.")
            worker = self._living_worker()
            self._busy.add(worker)
        assert worker.stdin and worker.stdout
        try:
            worker.stdin.write(pickle.dumps((function, task)))
            worker.stdin.flush()
            result: Result | Lost = pickle.load(worker.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            result = Lost(_cause_of_death(_end(worker)))
        with self._lock:
            self._busy.remove(worker)
            self._idle.append(worker)
        return result

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in self._busy:
                worker.kill()
                worker.wait()
            for worker in self._idle:
                _end(worker)

    def _living_worker(self) -> subprocess.Popen[bytes]:
        while self._idle:
            worker = self._idle.pop()
            if worker.poll() is None:
                return worker
            _end(worker)
        # numpy would start a thread for each core in every worker, for linear algebra that we never do.
        environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        command = [sys.executable, "-P", "-m", __name__]
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)


def _end(worker: subprocess.Popen[bytes]) -> int:
    assert worker.stdin and worker.stdout
    with suppress(OSError):
        worker.stdin.close()
    worker.stdout.close()
    return worker.wait()


def _cause_of_death(exit_code: int) -> str:
    how = f"signal {-exit_code}" if exit_code < 0 else f"exit code {exit_code}"
    return (
        f"the worker process died on this file ({how}). It was killed, ran out of memory, or met damage that crashed "
        "a library. Run again, with fewer --jobs if memory is short."
    )


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the run hears Ctrl-C too, and ends its workers
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a library that prints must not garble the replies
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen(channel: Any) -> None:
        try:
            while True:
                requests.put(pickle.load(channel))
        except EOFError:
            os._exit(0)  # the run is over or was killed, so stop even in the middle of a file
        except BaseException as error:
            print(f"spikeio worker: {error!r}", file=sys.stderr, flush=True)
            os._exit(1)

    # On Windows, a pending read on standard input blocks the loading of libraries that look at it.
    channel = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=listen, args=(channel,), daemon=True).start()
    with suppress(BrokenPipeError):
        while True:
            replies.write(pickle.dumps(attempt(*requests.get())))
            replies.flush()
    os._exit(0)


if __name__ == "__main__":
    _serve()
