"""Watching which files a process reads, so that a saved result is reused only while they are unchanged.

Python's audit hooks (PEP 578) report each file that is opened and each folder that is listed. They do not
report a test for existence, so the functions that make one are wrapped.
"""

import os
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from importlib.util import source_from_cache
from types import FrameType
from typing import Any

from evlab.sweeps.inputs import DATA_SUFFIXES, Disk, Fact, relative
from evlab.sweeps.sources import is_installed

_EVENTS = {"open", "os.listdir", "os.scandir", "os.mkdir", "os.rename", "sqlite3.connect", "subprocess.Popen"}
_PROBES = ((os, "stat"), (os, "lstat"), (os.path, "exists"), (os.path, "isfile"), (os.path, "isdir"))
# These read source files, search paths and caches of their own, on which no result depends.
_MACHINERY = ("importlib.metadata", "importlib_metadata", "linecache", "numba.", "pkgutil")
_SHAPEFILE_PARTS = (".dbf", ".shx", ".prj", ".cpg")  # GDAL opens these from C


class Watch:
    """Records what the process reads from the disk, from now until the process ends."""

    def __init__(self) -> None:
        self._home, self._disk = os.getcwd(), Disk()
        # A worker's temporary folder is its own, and starts empty.
        self._ignored = (os.path.join(tempfile.gettempdir(), ""), "/dev/", "/proc/", "/sys/")
        self._inside = threading.local()
        self._read: set[Fact] = set()
        self._probed: set[Fact] = set()
        self._written: set[str] = set()
        self._created: set[str] = set()
        sys.addaudithook(lambda event, args: self._hear(event, args) if event in _EVENTS else None)
        for module, name in _PROBES:
            setattr(module, name, self._reporting(getattr(module, name)))

    def facts(self) -> set[Fact]:
        """The files read and written so far. One that was only probed and then written is not an input."""
        probed = {fact for fact in self._probed.copy() if self._full(fact.name) not in self._written}
        outputs = {Fact("output", relative(path, self._home), None) for path in self._written.copy()}
        return self._read | probed | outputs

    def forget(self) -> None:
        self._read, self._probed, self._written, self._created = set(), set(), set(), set()

    def _full(self, name: str) -> str:
        return os.path.normpath(os.path.join(self._home, name))

    def _reporting(self, probe: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(probe)
        def reported(path: Any, *args: Any, **options: Any) -> Any:
            if options.get("dir_fd") is None:
                self._hear("probe", (path,))
            return probe(path, *args, **options)

        for able in (os.supports_fd, os.supports_dir_fd, os.supports_follow_symlinks):
            if probe in able:
                able.add(reported)
        return reported

    def _hear(self, event: str, args: tuple[Any, ...]) -> None:
        if getattr(self._inside, "hook", False):
            return
        self._inside.hook = True
        try:
            with suppress(TypeError, ValueError, OSError):  # a file descriptor, or no path at all
                if not _is_machinery(sys._getframe(2), event):
                    self._record(event, *args)
        finally:
            self._inside.hook = False

    def _record(self, event: str, target: Any, *details: Any) -> None:
        if event == "subprocess.Popen":
            for word in filter(os.path.isfile, map(os.fsdecode, list(details[0])[1:])):
                self._note("content", word, self._probed)
            return
        name = os.fsdecode(details[0] if event == "os.rename" else "." if target is None else target)
        flags = details[1] if event == "open" else os.O_RDONLY
        if event in ("os.listdir", "os.scandir"):
            self._note("listing", name, self._read)
        elif event == "probe":  # of a data file, perhaps before a library opens it from C
            self._note("content" if name.lower().endswith(DATA_SUFFIXES) else "kind", name, self._probed)
        elif event in ("os.mkdir", "os.rename") or flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
            if self._matters(path := os.path.abspath(name)):
                self._written.add(path)
                if event == "os.rename" or flags & (os.O_TRUNC | os.O_EXCL):
                    self._created.add(path)
        else:
            self._note("content", source_from_cache(name) if "__pycache__" in name else name, self._read)

    def _matters(self, path: str) -> bool:
        return not (
            (path + os.sep).startswith(self._ignored)
            or "__pycache__" in path
            or f"{os.sep}.evlab-" in path  # a draft of a file being saved
            or is_installed(path)
        )

    def _note(self, aspect: str, name: str, facts: set[Fact]) -> None:
        if (path := os.path.abspath(name)) in self._created or not self._matters(path):
            return
        name = path if os.path.isabs(name) else relative(path, self._home)
        facts.add(Fact(aspect, name, self._disk.state(aspect, path)))
        if aspect == "content" and name.lower().endswith(".shp"):
            for part in _SHAPEFILE_PARTS:
                part = part.upper() if name.endswith(".SHP") else part
                facts.add(Fact(aspect, name[:-4] + part, self._disk.state(aspect, path[:-4] + part)))


def _is_machinery(frame: FrameType | None, event: str) -> bool:
    """Whether a call comes from Python's search for modules, or from a library that is setting itself up."""
    if frame and event != "open" and frame.f_code.co_filename.startswith("<frozen importlib"):
        return True
    while frame:
        module, code = str(frame.f_globals.get("__name__")), frame.f_code
        importing = code.co_name == "<module>" and module != "__main__" and is_installed(code.co_filename)
        if importing or module.startswith(_MACHINERY):
            return True
        frame = frame.f_back
    return False
