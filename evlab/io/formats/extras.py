"""The libraries of the `geo` extra, which are imported only for the files that need them."""

from collections.abc import Iterator
from contextlib import contextmanager

from evlab.core.errors import InputError

INSTALL_GEO = "pip install h5py osmium pyogrio pyproj shapely"


@contextmanager
def needing_geo(source: object) -> Iterator[None]:
    """Name a library that fails to import inside, with the command that installs it."""
    try:
        yield
    except ImportError as error:
        library = (error.name or "a library").partition(".")[0]
        raise InputError(f"Reading {source} needs {library}: {INSTALL_GEO}") from None
