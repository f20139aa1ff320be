"""The files that a point reads: finding them, noticing a change, and carrying them to another machine."""

import hashlib
import os
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from evlab.errors import InputError
from evlab.io import files_of

DATA_SUFFIXES = (
    *(".toml", ".csv", ".tsv", ".xlsx", ".tntp", ".graphml", ".gz", ".zip"),
    *(".json", ".geojson", ".yaml", ".yml", ".parquet", ".npy", ".npz"),
)


def map_paths(value: Any, change: Callable[[Any], Any]) -> Any:
    """The value with `change` applied to each text or path in it."""
    if isinstance(value, str | os.PathLike):
        return change(value)
    if type(value) in (list, tuple):
        return type(value)(map_paths(item, change) for item in value)
    if type(value) is dict:
        return {key: map_paths(item, change) for key, item in value.items()}
    return value


def files_named(name: str | os.PathLike[str], folder: Path) -> list[Path]:
    """What a text names: a file with the tables that it names in turn, a folder's data files, or nothing."""
    path = Path(os.path.abspath(folder / os.path.expanduser(name)))
    if name and os.path.isdir(path):
        return sorted(f for f in path.iterdir() if f.suffix.lower() in DATA_SUFFIXES and f.is_file())
    if not os.path.isfile(path):
        return []
    files = [path]
    # It may be no scenario, or a faulty one, which the point itself will report.
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        files += [Path(os.path.abspath(file)) for file in files_of(path)]
    return [file for file in dict.fromkeys(files) if file.is_file()]


def files_in(value: Any, folder: Path) -> list[Path]:
    """Every file that the texts and paths in a value name."""
    files: list[Path] = []
    map_paths(value, lambda name: files.extend(files_named(name, folder)))
    return list(dict.fromkeys(files))


def relative(path: str | os.PathLike[str], folder: Path) -> str:
    """The way from the folder to the path, with forward slashes."""
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # another drive
        return Path(path).as_posix()


@dataclass(frozen=True)
class Parcel:
    """Files by their place under a common root, and the folder there from which they are named."""

    folder: str
    files: Mapping[str, bytes]

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Work in a temporary copy."""
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as root:
            for name, content in self.files.items():
                Path(root, name).parent.mkdir(parents=True, exist_ok=True)
                Path(root, name).write_bytes(content)
            Path(root, self.folder).mkdir(parents=True, exist_ok=True)
            with chdir(Path(root, self.folder)):
                yield


class Snapshot:
    """Files as they were when a sweep began."""

    def __init__(self) -> None:
        self._seen: dict[Path, tuple[tuple[int, int] | None, str]] = {}

    @staticmethod
    def _stamp(file: Path) -> tuple[int, int] | None:
        with suppress(OSError):
            return file.stat().st_mtime_ns, file.stat().st_size
        return None

    def digests(self, files: Iterable[Path]) -> list[tuple[str, str]]:
        """Each file's name and the hash of its content."""
        for file in set(files := list(files)) - self._seen.keys():
            with file.open("rb") as stream:
                self._seen[file] = self._stamp(file), hashlib.file_digest(stream, "sha256").hexdigest()
        return [(file.name, self._seen[file][1]) for file in files]

    def unchanged(self, files: Iterable[Path]) -> bool:
        """Whether a result that has just come from these files may be saved under their digests."""
        return all(self._stamp(file) == self._seen[file][0] for file in files)


def pack(value: Any, files: Iterable[Path], folder: Path) -> tuple[Any, Parcel]:
    """A parcel of the files, and the value with its absolute paths changed to find them there."""

    def portable(name: Any) -> Any:
        full = os.path.expanduser(name)
        return (
            type(name)(relative(full, folder)) if os.path.isabs(full) and files_named(name, folder) else name
        )

    try:
        root = Path(os.path.commonpath([folder, *(files := list(files))]))
    except ValueError:
        raise InputError("For a scheduler, keep all input files on the working folder's drive.") from None
    contents = {relative(file, root): file.read_bytes() for file in files}
    return map_paths(value, portable), Parcel(relative(folder, root), contents)
