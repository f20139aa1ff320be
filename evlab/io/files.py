"""Opening a user's file: size limits, encodings, and saying which file a fault is in."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from os import PathLike
from pathlib import Path
from typing import IO, Any
from xml.parsers import expat

from evlab.core.errors import InputError, did_you_mean
from evlab.core.errors import warn as warn

Location = str | PathLike[str]
_notes: ContextVar[list[Any] | None] = ContextVar("notes", default=None)
MOST_BYTES = 256 * 2**20
MOST_COMPRESSION = 200  # real tables and maps shrink about tenfold
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|\xc3[\xa1-\xbf]")  # another alphabet, or partly UTF-8
_MARKS = {  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_ENDINGS = {
    ".ods": "an OpenDocument spreadsheet",
    ".numbers": "a Numbers spreadsheet",
    ".xlsb": "a binary Excel workbook",
    ".dbf": "a dBASE table",
    ".shp": "a shapefile",
    ".pbf": "OpenStreetMap PBF",
    ".kmz": "KMZ",
    ".docx": "a Word document",
    ".tntp": "TNTP",
}
_SIGNATURES = {
    "an old or encrypted Excel workbook": rb"\xd0\xcf\x11\xe0",
    "a zip archive (unpack it)": rb"PK\x03\x04",
    "a compressed file (unpack it)": rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf",
    "a GeoPackage or SQLite database": rb"SQLite format 3",
    "OMX or HDF5": rb"\x89HDF",
    "Parquet or Arrow": rb"PAR1[\x00-\x1f]|ARROW1\x00",
    "PDF": rb"%PDF-",
    "a Visum file": rb"\$VISION",
    "a web page (HTML)": rb"(?i)\s*<(!doctype html|html)",
    "MATSim XML": rb"\s*<.*(?:matsim|<network[\s>])",
    "SUMO XML": rb"\s*<.*<net[\s>]",
    "KML": rb"\s*<.*<kml",
    "OpenStreetMap XML (end its name in .osm)": rb"\s*<.*<osm[\s>]",
    "XML": rb"\s*<\?xml|\s*<\w+[^<>]*>\s*<\w",
    "GeoJSON": rb'\s*\{.*"Feature(Collection)?"',
    "JSON": rb'\s*(\[\s*)?\{\s*"',
}


@contextmanager
def collected_notes() -> Iterator[list[Any]]:
    """Gather what this thread passes to `note`: sentences that start with a file's name, and tables."""
    token = _notes.set(notes := list[Any]())
    try:
        yield notes
    finally:
        _notes.reset(token)


def note(message: object) -> None:
    """Record what a reader understood, for `evlab check`. Unlike a warning, it is otherwise silent."""
    if (notes := _notes.get()) is not None:
        notes.append(message)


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


def refuse_foreign(path: Path) -> None:
    """Refuse a file that is no table, by the name of the format that it is in."""
    with existing(path).open("rb") as file:
        start = file.read(2000).removeprefix(codecs.BOM_UTF8)
    ending = path.suffix.lower()
    if start.startswith(b"PK\x03\x04") and ending in ("", ".xlsx", ".xlsm", ".xls", ".csv"):
        return  # a workbook, whatever it is called
    found = (name for name, mark in _SIGNATURES.items() if re.match(mark, start, re.DOTALL))
    if kind := _ENDINGS.get(ending) or next(found, None):
        raise InputError(
            f"{path} is {kind}, a format that is not read here. Save it as .xlsx with no password, or CSV. "
            "Networks may also be GMNS, TNTP, GraphML, OpenStreetMap, GeoPackage, shapefile or GeoJSON, and "
            "demand TNTP or OMX."
        )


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


def read_text(path: Path, encoding: str | None = None, *, lossy: bool = False) -> str:
    """A file's text, with every kind of line end made a newline.

    If `lossy`, letters from an unknown code page are replaced without complaint.
    """
    data = existing(path).read_bytes()
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    if not encoding and b"\0" in data.rstrip(b"\0"):
        raise InputError(f"{path} is not a text file. Save it as CSV or as an .xlsx workbook.")
    try:
        text = data.decode(encoding or "utf-8", "replace" if lossy else "strict")
    except LookupError:
        raise InputError(f"encoding {encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        text = _as_windows(path, data, error.start, encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) <= len(data[:400]) / 4 or min(even, odd) > max(even, odd) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _as_windows(path: Path, data: bytes, fault: int, encoding: str | None) -> str:
    """Text that failed to decode at `fault`, read as Windows-1252 if it looks like Western text."""
    row = len(data[: fault + 1].splitlines())
    text = data.decode("cp1252", "replace")
    if encoding or "\ufffd" in text or _NOT_WESTERN.search(data):
        raise InputError(
            f"{path}, row {row} is not {encoding or 'UTF-8'} text. Save the file as UTF-8, or give its "
            "encoding, such as 'cp1252', 'cp1251' or 'gbk'."
        )
    warn(
        f"{path} is not UTF-8, so it is read as Windows-1252: row {row} has "
        f"{text[max(0, fault - 12) : fault + 12]!r}. If that looks wrong, give its encoding."
    )
    return text
