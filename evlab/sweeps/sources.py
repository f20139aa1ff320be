"""Telling the user's own code from installed libraries, and finding the files that it is in."""

import re
import sys
import sysconfig
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from types import ModuleType

_IMPORT = re.compile(r"(?:^|;)[ \t]*(?:from[ \t]+(\w+)[\w.]*[ \t]+import|import[ \t]+([\w., \t]+))", re.M)
PACKAGE = Path(__file__).resolve().parents[1]


@cache
def is_installed(path: str) -> bool:
    """Whether a file or folder belongs to Python, to an installed library or to evlab."""
    place = Path(path).resolve()
    homes = (PACKAGE, Path(sysconfig.get_path("stdlib")).resolve())
    return bool({"site-packages", "dist-packages"} & set(place.parts)) or any(
        map(place.is_relative_to, homes)
    )


def is_users(module: object) -> bool:
    """Whether a module is Python source of the user's, which may change while its version does not."""
    file = vars(module).get("__file__") if type(module) is ModuleType else None
    return isinstance(file, str) and file.endswith(".py") and not is_installed(file)


def imported_names(source: str) -> list[str]:
    """The top-level modules that a piece of source imports."""
    clauses = (clause for found in _IMPORT.findall(source) for clause in "".join(found).split(","))
    return [clause.split()[0].partition(".")[0] for clause in clauses if clause.strip()]


def module_files(names: Iterable[str], *first: Path) -> list[Path]:
    """The source files of the user's modules with these names, and of those that they import."""
    searched = dict.fromkeys([*first, *(Path(entry).absolute() for entry in sys.path)])
    folders = [folder for folder in searched if not is_installed(str(folder))]
    files: list[Path] = []
    waiting, seen = list(names), {"evlab", ""}
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        for folder in folders:
            single = folder / f"{name}.py"
            found = [single] if single.is_file() else sorted((folder / name).rglob("*.py"))
            for file in found:
                waiting += imported_names(file.read_text(encoding="utf-8", errors="replace"))
            files += found
    return files
