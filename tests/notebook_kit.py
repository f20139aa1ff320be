"""Small notebooks for tests."""

import json


def write_notebook(path, *sources, parameters=None, metadata=None):
    """A source that starts with `# ` is Markdown."""
    cells = [] if parameters is None else [_cell(parameters, tags=["parameters"])]
    cells += [_cell(source) for source in sources]
    content = {"nbformat": 4, "nbformat_minor": 4, "metadata": metadata or {}, "cells": cells}
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content), encoding="utf-8")
    return path


def _cell(source, **metadata):
    if source.startswith("# "):
        return {"cell_type": "markdown", "source": source, "metadata": metadata}
    return {
        "cell_type": "code",
        "source": source,
        "metadata": metadata,
        "outputs": [],
        "execution_count": None,
    }


def contents(folder):
    return {
        file.relative_to(folder).as_posix(): file.read_bytes() for file in folder.rglob("*") if file.is_file()
    }


def stale_kernelspec(folder):
    """Environment variables under which `python3` names an interpreter that is gone."""
    spec = folder / "kernels" / "python3" / "kernel.json"
    spec.parent.mkdir(parents=True)
    spec.write_text(json.dumps({"argv": ["no-such-python"], "display_name": "Stale", "language": "python"}))
    return {"JUPYTER_PATH": str(folder)}
