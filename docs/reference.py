"""Make the reference from the docstrings: python docs/reference.py FOLDER"""

import importlib
import sys
from pathlib import Path

import pdoc
from pdoc.doc import Class, Doc

import evlab
from evlab.comparison import Comparison
from evlab.core.results.base import Result
from evlab.explorer import Explorer

# These are public too, though their package's `__all__`, which pdoc follows, does not list them.
MODULES = ["evlab.planning", "evlab.reports.steps", "evlab.reports.wording", "evlab.rules"]
RETURNED = [Comparison, Explorer]  # users meet these classes, but never import them


def documented_members(owner: Class) -> list[Doc]:
    """A class's own members and those of evlab's base classes, such as `save`, which pdoc would leave out."""
    made_by_users = not issubclass(owner.obj, Result | Explorer)
    return [
        member
        for member in owner.members.values()
        if member.taken_from[0].startswith("evlab")
        and (made_by_users if member.name == "__init__" else member.docstring)
    ]


def main(folder: str) -> None:
    # pdoc reads a module's dictionary, where a lazy name appears only once it is put there.
    vars(evlab).update({name: getattr(evlab, name) for name in evlab.__all__})
    for kind in RETURNED:
        setattr(evlab, kind.__name__, kind)
        evlab.__all__.append(kind.__name__)
    for module in MODULES:
        package, _, name = module.rpartition(".")
        importlib.import_module(module)
        sys.modules[package].__all__.append(name)
    # The verbs come first, and then the classes.
    evlab.__all__.sort(key=lambda name: (name[0].isupper(), name))
    Class.own_members = property(documented_members)
    pdoc.render.configure(docformat="google", show_source=False, footer_text=f"evlab {evlab.__version__}")
    pdoc.pdoc("evlab", output_directory=Path(folder))
    print(f"Open {Path(folder, 'index.html')}")


if __name__ == "__main__":
    main(*sys.argv[1:])
