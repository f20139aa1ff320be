"""`evlab.explore`: a scenario to play with in JupyterLab."""

from evlab.explorer.app import Explorer, explore

__all__ = ["Explorer", "explore"]
