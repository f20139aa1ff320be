"""Running points on Dask.

A Dask worker hands each point to a child process, as a local sweep does. So a point that crashes takes no
worker down, and with it no other point.
"""

import queue
import threading
import uuid
import warnings
from asyncio import CancelledError
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import Any

import evlab
from evlab.core.errors import EvlabWarning, InputError
from evlab.sweeps.processes import Answer, ProcessPool
from evlab.sweeps.worker import describe

CONNECT_SECONDS = 15
IDLE_SECONDS = 60

# On a Dask worker: each sweep's processes, and a timer that frees them if their client vanishes.
_pools: dict[str, tuple[ProcessPool, threading.Timer]] = {}
_pools_lock = threading.Lock()


def _call(token: str, version: str, function: bytes | None, argument: bytes) -> Answer | None:
    """A point's answer, or None if this worker has yet to be sent the function."""
    if version != evlab.__version__:
        return None, f"The Dask worker has evlab {evlab.__version__}. Install {version} there."
    with _pools_lock:
        if token in _pools:
            pool, timer = _pools[token]
            timer.cancel()
        elif function is None:
            return None
        else:
            pool = ProcessPool(function, threads=1)
        _pools[token] = pool, _release_later(pool)
    try:
        return pool.call(argument)
    finally:
        with _pools_lock:
            if token in _pools:
                _pools[token][1].cancel()
                _pools[token] = pool, _release_later(pool)


def _release_later(pool: ProcessPool) -> threading.Timer:
    timer = threading.Timer(IDLE_SECONDS, pool.release_idle)
    timer.daemon = True
    timer.start()
    return timer


def _finish(token: str) -> None:
    with _pools_lock:
        if token in _pools:
            pool, timer = _pools.pop(token)
            timer.cancel()
            pool.close()


def _connect(distributed: Any, address: str) -> Any:
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address!r}: {error}") from None


def run_on_dask(function: bytes, arguments: Sequence[bytes], scheduler: Any) -> Iterator[tuple[int, Answer]]:
    """Yield each argument's position and answer as its call ends. A client that was handed in stays open."""
    try:
        import distributed
    except ImportError:
        raise InputError('A scheduler needs Dask: pip install "dask[distributed]".') from None
    with ExitStack() as stack:
        if isinstance(scheduler, distributed.Client):
            client = scheduler
        elif isinstance(address := getattr(scheduler, "scheduler_address", scheduler), str):
            client = stack.enter_context(_connect(distributed, address))
        else:
            raise InputError(f"scheduler must be a Dask scheduler's address or a Client, not {scheduler!r}.")
        if not client.nthreads():
            warnings.warn("The Dask scheduler has no workers yet: waiting.", EvlabWarning, stacklevel=2)
        yield from _answers(client, function, arguments)


def _answers(client: Any, function: bytes, arguments: Sequence[bytes]) -> Iterator[tuple[int, Answer]]:
    """Keep one point on each of the cluster's threads.

    The function, which holds the scenario, travels only until every worker has it. As a dependency in
    Dask's graph it would draw all the points to one worker.
    """
    token = uuid.uuid4().hex
    waiting = deque(range(len(arguments)))
    running: dict[Any, int] = {}
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    lacking = sum(client.nthreads().values())
    try:
        while waiting or running:
            if client.status != "running":
                raise ConnectionError("The connection to the Dask scheduler was lost.")
            room = max(1, sum(client.nthreads().values())) - len(running)
            for _ in range(min(room, len(waiting))):
                n, attached, lacking = waiting.popleft(), function if lacking else None, max(0, lacking - 1)
                future = client.submit(_call, token, evlab.__version__, attached, arguments[n], pure=False)
                running[future] = n
                future.add_done_callback(ended.put)
            try:
                future = ended.get(timeout=1)
            except queue.Empty:
                continue
            n = running.pop(future)
            if (answer := _answer(future)) is None:
                waiting.appendleft(n)
                lacking += 1
            else:
                yield n, answer
    finally:
        with suppress(Exception):  # the scheduler may be gone
            if client.status == "running":
                client.cancel(list(running))
                client.run(_finish, token, on_error="ignore")


def _answer(future: Any) -> Answer | None:
    try:
        return future.result()
    except (Exception, CancelledError) as error:
        return None, describe(error)
    finally:
        future.release()
