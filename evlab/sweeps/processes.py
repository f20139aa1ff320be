"""Local worker processes.

Unlike the pools of multiprocessing, these lose only one point when a process crashes, need no `__main__`
guard, and leave no temporary folder or grandchild behind, even when the caller is killed.
"""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from typing import Any

import psutil

from evlab.sweeps import worker

Answer = tuple[Any, str | None]  # a result, or else the text of an error
THREAD_LIMITS = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def cores() -> int:
    """How many cores this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def _environment(scratch: str, threads: int) -> dict[str, str]:
    environment = os.environ | dict.fromkeys(("TMPDIR", "TEMP", "TMP"), scratch)
    for name in THREAD_LIMITS:
        given = environment.get(name, "")
        environment[name] = str(min(threads, int(given)) if given.isdecimal() else threads)
    environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
    environment["MPLBACKEND"] = "Agg"
    return environment


class WorkerProcess:
    """One process that calls one pickled function, with a temporary folder of its own."""

    def __init__(self, function: bytes, threads: int) -> None:
        self._unsent = [function]
        self._scratch = tempfile.mkdtemp(prefix="evlab-")
        self._closing = threading.Lock()
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", worker.__file__, self._scratch],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_environment(self._scratch, threads),
            # Ctrl-C reaches the caller alone, which then ends its workers.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    @property
    def alive(self) -> bool:
        return self._process.returncode is None

    def call(self, argument: bytes) -> Answer:
        messages, self._unsent = [*self._unsent, argument], []
        try:
            for message in messages:
                worker.send(self._process.stdin, message)
            answer = worker.receive(self._process.stdout)
        except (EOFError, OSError, ValueError):  # ValueError: another thread closed the pipe
            self.close()
            code = self._process.returncode
            cause = f"signal {-code}, {signal.strsignal(-code)}" if code < 0 else f"exit code {code}"
            return None, f"Its process died ({cause})."
        return pickle.loads(answer)

    def close(self) -> None:
        with self._closing:
            if not self.alive:
                return
            with suppress(psutil.Error):
                worker.kill_tree(psutil.Process(self._process.pid))
            if sys.platform != "win32":
                with suppress(OSError):  # the orphans of a crash are still in its group
                    os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
            for pipe in (self._process.stdin, self._process.stdout):
                with suppress(OSError):
                    pipe.close()
            shutil.rmtree(self._scratch, ignore_errors=True)


class ProcessPool:
    """Keeps a worker process for each thread that calls at once. They start on demand, and are used again."""

    def __init__(self, function: bytes, threads: int) -> None:
        self._function, self._threads = function, threads
        self._idle: list[WorkerProcess] = []
        self._all: list[WorkerProcess] = []
        self._lock = threading.Lock()
        self._closed = False

    def call(self, argument: bytes) -> Answer:
        with self._lock:
            if self._closed:
                return None, "The run was stopped."
            if not self._idle:
                self._idle.append(WorkerProcess(self._function, self._threads))
                self._all.extend(self._idle)
            chosen = self._idle.pop()
        answer = chosen.call(argument)
        with self._lock:
            if chosen.alive:
                self._idle.append(chosen)
        return answer

    def release_idle(self) -> None:
        with self._lock:
            while self._idle:
                self._idle.pop().close()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for each in self._all:
                each.close()


def run_locally(
    function: bytes, arguments: Sequence[bytes], workers: int | None
) -> Iterator[tuple[int, Answer]]:
    """Yield each argument's position and answer as its call ends. Closing the iterator ends every process."""
    workers = min(workers or cores(), len(arguments))
    pool = ProcessPool(function, threads=max(1, cores() // workers))
    callers = ThreadPoolExecutor(workers)
    try:
        positions = {callers.submit(pool.call, argument): n for n, argument in enumerate(arguments)}
        for future in as_completed(positions):
            yield positions.pop(future), future.result()
    finally:
        pool.close()
        callers.shutdown(cancel_futures=True)
