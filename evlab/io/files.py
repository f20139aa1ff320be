"""Opening a user's file: size limits, encodings, and saying which file a fault is in."""

import codecs
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import IO, Any
from xml.parsers import expat

from evlab.errors import EvlabWarning, InputError, did_you_mean

Location = str | PathLike[str]
MOST_BYTES = 256 * 2**20
MOST_COMPRESSION = 200  # real tables and maps shrink about tenfold
_MARKS = {  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def warn(message: str) -> None:
    """Say what was assumed or left out."""
    warnings.warn(message, EvlabWarning, stacklevel=2)


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Put the file or row in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def as_path(location: Any) -> Path:
    """The argument as a path."""
    if not isinstance(location, str | PathLike):
        raise InputError(f"Expected the path of a file, not {type(location).__name__}.")
    return Path(location).expanduser()


def existing(location: Any, most: int | None = None) -> Path:
    """The path of an ordinary file that can be read and is within the size limit."""
    path, most = as_path(location), most or MOST_BYTES
    try:
        if not path.exists():
            beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
            raise InputError(f"{path}: there is no such file.{did_you_mean(path.name, beside, cutoff=0.75)}")
        if not path.is_file():
            raise InputError(f"{path} is a folder or a device, where a file is expected.")
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if (size := path.stat().st_size) > most:
        raise InputError(f"{path} holds {size / 2**20:,.0f} MB, above the limit of {most / 2**20:,.0f} MB.")
    return path


def refuse_bomb(path: Path, unpacked: int) -> None:
    """Refuse an archive that unpacks to more than any real file of its size."""
    most = min(MOST_BYTES, max(2**23, MOST_COMPRESSION * path.stat().st_size))
    if unpacked > most:
        raise InputError(f"{path} unpacks to more than {most / 2**20:,.0f} MB, the limit for its size.")


def refuse_entities(path: Path, xml: IO[bytes]) -> None:
    """Refuse XML that declares entities, which can expand without bound or name other files."""

    def declared(*_: object) -> None:
        raise InputError(f"{path} declares XML entities, which are not read. Remove its <!DOCTYPE>.")

    elements: list[str] = []
    parser = expat.ParserCreate()
    parser.EntityDeclHandler = declared
    parser.StartElementHandler = lambda name, _: elements.append(name)
    with suppress(expat.ExpatError, LookupError):  # the format's own parser reports these
        while not elements and (chunk := xml.read(2**14)):
            parser.Parse(chunk)


def read_text(path: Path, encoding: str | None = None) -> str:
    """A file's text, with every kind of line end made a newline."""
    data = existing(path).read_bytes()
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    if not encoding and b"\0" in data.rstrip(b"\0"):
        raise InputError(f"{path} is not a text file. Save it as CSV or as an .xlsx workbook.")
    text = _decoded(path, data, encoding).replace("\ufeff", "").rstrip("\x1a\0")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text)


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) <= len(data[:400]) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _decoded(path: Path, data: bytes, encoding: str | None) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"encoding {encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = len(data[: error.start + 1].splitlines())
        if encoding:
            raise InputError(
                f"{path}, row {line} is not {encoding} text. Save it as UTF-8, or give its encoding."
            ) from None
        text = _decoded(path, data, "cp1252")
        sample = text[max(0, error.start - 12) : error.start + 12]
        warn(
            f"{path} is not UTF-8, so it is read as Windows-1252: row {line} has {sample!r}. "
            "If that looks wrong, give its encoding, such as encoding='cp1250'."
        )
        return text
