"""A point's files: finding those that it names, noticing a change, and carrying them to another machine."""

import glob
import hashlib
import os
import re
import stat
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from evlab.core.errors import InputError
from evlab.io import files_of

DATA_SUFFIXES = (
    *(".toml", ".csv", ".tsv", ".xlsx", ".tntp", ".graphml", ".gz", ".zip"),
    *(".json", ".geojson", ".yaml", ".yml", ".parquet", ".npy", ".npz"),
    *(".gpkg", ".shp", ".fgb", ".osm", ".pbf", ".omx", ".h5", ".hdf5", ".nc", ".tif", ".feather"),
)
# Entries that evlab, Python and Jupyter add to a folder unasked: saved points, drafts and caches.
_CLUTTER = re.compile(r"[0-9a-f]{64}\.json|\.evlab-.*|__pycache__|\.ipynb_checkpoints")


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
    files = [
        path,
        *(path.parent.glob(f"{glob.escape(path.stem)}.*") if path.suffix.lower() == ".shp" else ()),
    ]
    # It may be no scenario, or a faulty one, which the point itself will report.
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        files += [Path(os.path.abspath(file)) for file in files_of(path)]
    return [file for file in dict.fromkeys(files) if file.is_file()]


def files_in(value: Any, folder: Path) -> list[Path]:
    """Every file that the texts and paths in a value name."""
    files: list[Path] = []
    map_paths(value, lambda name: files.extend(files_named(name, folder)))
    return list(dict.fromkeys(files))


def relative(path: str | os.PathLike[str], folder: str | Path) -> str:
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


class Fact(NamedTuple):
    """What a point found on the disk: a file's "content", a folder's "listing", or a path's "kind".

    An "output" is a file that it wrote. A relative name starts at the working folder.
    """

    aspect: str
    name: str
    state: str | None


class Disk:
    """The present state of files. Each is hashed once, unless it changes."""

    def __init__(self) -> None:
        self._digests: dict[tuple[Any, ...], str] = {}

    def state(self, aspect: str, path: str | Path) -> str | None:
        """A hash of the content or the listing, or else the kind of file. None if there is none."""
        if aspect == "output":
            return None
        try:
            status = os.stat(path)
            if aspect == "listing":
                names = sorted(name for name in os.listdir(path) if not _CLUTTER.fullmatch(name))
                return hashlib.sha256(ascii(names).encode()).hexdigest()
            if aspect == "kind" or not stat.S_ISREG(status.st_mode):
                return "folder" if stat.S_ISDIR(status.st_mode) else "file"
            stamp = (path, status.st_mtime_ns, status.st_ctime_ns, status.st_size)
            if stamp not in self._digests:
                with open(path, "rb") as stream:
                    self._digests[stamp] = hashlib.file_digest(stream, "sha256").hexdigest()
            return self._digests[stamp]
        except OSError:
            return None

    def contents(self, files: Iterable[Path], folder: Path) -> set[Fact]:
        return {Fact("content", relative(file, folder), self.state("content", file)) for file in files}

    def confirms(self, fact: Fact, folder: Path, found_in: str) -> bool:
        """Whether a fact that was found while working in one folder holds for work in this one."""
        places = [folder / fact.name]
        # A copied project may make its own absolute path in place of this one.
        if os.path.isabs(fact.name) and os.path.exists(twin := folder / relative(fact.name, found_in)):
            places.append(twin)
        return all(self.state(fact.aspect, place) == fact.state for place in places)


def pack(value: Any, files: Iterable[Path], folder: Path) -> tuple[Any, Parcel]:
    """Pack the files for another machine, and change the value's absolute paths to find them there."""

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
