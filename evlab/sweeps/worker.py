"""The program that a worker process runs, and how to end one with all that it started.

It reads pickles from standard input: first a function, then one argument after another. It answers each
argument with (result, None) or (None, error text). When its input closes, it cleans up and exits.
It is run by path and imports nothing of evlab, so that it starts at once.
"""

import os
import pickle
import queue
import shutil
import sys
import threading
import time
from contextlib import suppress
from typing import IO, Any

import psutil


def send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(8, "big") + message)
    pipe.flush()


def receive(pipe: IO[bytes]) -> bytes:
    size = int.from_bytes(pipe.read(8), "big")
    message = pipe.read(size)
    if not size or len(message) < size:
        raise EOFError
    return message


def describe(error: BaseException) -> str:
    """An error as one cell of a table."""
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def kill_tree(process: psutil.Process) -> None:
    """Kill a process and its descendants. Each is stopped first, so that it cannot start another."""
    with suppress(psutil.Error):
        process.suspend()
        for child in process.children():
            kill_tree(child)
        process.kill()
        deadline = time.monotonic() + 5
        while process.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
            time.sleep(0.005)


def _listen(requests: IO[bytes], inbox: queue.SimpleQueue[bytes], scratch: str) -> None:
    with suppress(EOFError, OSError):
        while True:
            inbox.put(receive(requests))
    # The parent is gone, perhaps killed outright, so nobody else will clean up.
    for child in psutil.Process().children():
        kill_tree(child)
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


def main(scratch: str) -> None:
    # The pipes move aside, so that a function which prints or reads cannot disturb them.
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox, scratch)).start()
    pickled = inbox.get()
    function: Any = None
    while True:
        argument = inbox.get()
        try:
            function = function or pickle.loads(pickled)
            answer = pickle.dumps((function(pickle.loads(argument)), None))
        except BaseException as error:  # sys.exit() in a point fails that point alone
            answer = pickle.dumps((None, describe(error)))
        sys.stdout.flush()
        try:
            send(answers, answer)
        except OSError:
            return


if __name__ == "__main__":
    main(sys.argv[1])
