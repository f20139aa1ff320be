"""The discrete-event simulation of one replication.

`state` lays out its arrays, and `loop` handles its events with the help of `calendar`, `roads`, `sites` and
`turns`. `replanning` wraps that loop for drivers who search for a new plan, and is compiled only if some do.
"""

from evlab.core.kernels import F, kernel


def lean_kernel(function: F) -> F:
    """A kernel that allocates nothing, and so can do without counting references to its many arrays."""
    compiled = kernel(function)
    getattr(compiled, "targetoptions", {})["_nrt"] = False  # a plain function, if compiling is turned off
    return compiled
