"""Running many points: in local processes or on Dask, saving each as it ends."""

from evlab.sweeps.sweeping import sweep

__all__ = ["sweep"]
