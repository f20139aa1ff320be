"""Putting files in the place of others, so that a save is whole or did not happen.

Drafts are written in a hidden folder, and then moved. No system moves several files in one step, so the
one by which the others are opened holds a notice meanwhile. Only a process that is killed leaves that there.
"""

import os
import shutil
import signal
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from secrets import token_hex

from evlab.core.errors import InputError
from evlab.io.files import Location

CUT_SHORT = "A save was cut short, so the files here may be a mixture of old and new."


@contextmanager
def replacing(*paths: Path) -> Iterator[Sequence[Path]]:
    """Yield a draft for each path. All take their places at the end, or none.

    The last path is the one that a user opens, such as a scenario's TOML file.
    """
    try:
        targets = [path.absolute() for path in paths]
        scratch = _hidden_folder(Path(os.path.commonpath([target.parent for target in targets])))
        try:
            drafts = [scratch / f"{index}{path.suffix}" for index, path in enumerate(paths)]
            yield drafts
            with _signals_held():
                _swap(list(zip(drafts, targets, strict=True)), scratch)
                shutil.rmtree(scratch, ignore_errors=True)  # now, since a signal that was held may be fatal
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        raise InputError(f"{paths[-1]} cannot be written: {error.strerror or error}.") from None


def _swap(moves: list[tuple[Path, Path]], scratch: Path) -> None:
    """Move each draft to its path. After a failure, put back what was there."""
    folder = scratch.parent
    kept = scratch.with_name(f"{scratch.name}-old")
    backups = {path: kept / path.relative_to(folder) for _, path in moves if path.exists()}
    for draft, path in moves:
        if path in backups:
            shutil.copymode(path, draft)
    last_draft, last_path = moves[-1]
    if len(moves) == 1:
        return os.replace(last_draft, last_path)
    if last_path in backups:
        notice = scratch / "notice"
        mend = f"To restore the old ones, copy all that is in {kept.name} into the folder that holds it."
        notice.write_text(f"{CUT_SHORT} {mend}\n", encoding="utf-8")
        moves.insert(0, (notice, last_path))
    try:
        for path, backup in backups.items():
            backup.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, backup)
        for draft, path in moves:
            os.replace(draft, path)
    except BaseException:
        # The disk says which drafts have moved: a list of our own could be one step behind.
        moved = [path for draft, path in moves if not draft.exists() and last_draft.exists()]
        for path in reversed(moved):
            if path in backups:
                os.replace(backups[path], path)
            else:
                path.unlink()
        shutil.rmtree(kept, ignore_errors=True)  # not reached if that fails, since the notice names these
        raise
    shutil.rmtree(kept, ignore_errors=True)


@contextmanager
def _signals_held() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM until the block has ended."""
    with ExitStack() as heard, ExitStack() as handlers:
        for number in (signal.SIGINT, signal.SIGTERM):
            if (usual := signal.getsignal(number)) is None:  # one set from C could not be put back
                continue
            with suppress(ValueError):  # only the main thread can set a handler
                signal.signal(number, lambda sent, _: heard.callback(signal.raise_signal, sent))
                handlers.callback(signal.signal, number, usual)
        yield


def _hidden_folder(parent: Path) -> Path:
    """A new, empty folder.

    `tempfile` will not do on Windows. Files from its folders stay their owner's alone when they are moved
    out, and it retries almost without end in a folder that cannot be written.
    """
    folder = parent / f".evlab-{token_hex(4)}"
    folder.mkdir(parents=True)
    return folder


def writable_folder(name: str, folder: Location) -> Path:
    """Make the folder now, so that a bad one is refused before the work and not after it."""
    path = Path(folder).expanduser().absolute()
    try:
        _hidden_folder(path).rmdir()
    except OSError as error:
        reason = "it is a file" if path.is_file() else error.strerror
        raise InputError(
            f"{name} must be a folder that can be written, but {folder} is not: {reason}."
        ) from None
    return path
