"""Running points on Dask.

A Dask worker hands each point to a child process, as a local sweep does. So a point that crashes takes no
worker down, and with it no other point.
"""

import threading
import uuid
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import Any

import evlab
from evlab.errors import EvlabWarning, InputError
from evlab.sweeps.processes import Answer, Pool
from evlab.sweeps.worker import describe

CONNECT_SECONDS = 15
IDLE_SECONDS = 60

# On a Dask worker: each sweep's processes, and a timer that frees them if their client vanishes.
_pools: dict[str, tuple[Pool, threading.Timer]] = {}
_pools_lock = threading.Lock()


def _call(token: str, version: str, function: bytes, argument: bytes) -> Answer:
    if version != evlab.__version__:
        return None, f"The Dask worker has evlab {evlab.__version__}. Install {version} there."
    with _pools_lock:
        if token in _pools:
            pool, timer = _pools[token]
            timer.cancel()
        else:
            pool = Pool(function, threads=1)
        _pools[token] = pool, _release_later(pool)
    try:
        return pool.call(argument)
    finally:
        with _pools_lock:
            if token in _pools:
                _pools[token][1].cancel()
                _pools[token] = pool, _release_later(pool)


def _release_later(pool: Pool) -> threading.Timer:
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
    """Each argument's position and answer, as they end. A client that was handed in stays open."""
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
        token = uuid.uuid4().hex
        # Submitted, not scattered: the scheduler can then send it again when a worker is lost.
        shared = client.submit(bytes, function, key=f"evlab-function-{token}")
        positions = {
            client.submit(_call, token, evlab.__version__, shared, argument, key=f"evlab-{token}-{n}"): n
            for n, argument in enumerate(arguments)
        }
        try:
            for future in distributed.as_completed(positions, loop=client.loop):
                try:
                    answer = future.result()
                except Exception as error:
                    answer = None, describe(error)
                yield positions.pop(future), answer
                future.release()
        finally:
            with suppress(Exception):  # the scheduler may be gone
                if client.status == "running":
                    client.cancel([shared, *positions])
                    client.run(_finish, token, on_error="ignore")
