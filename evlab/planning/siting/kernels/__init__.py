"""The kernels of `evlab.site`: which sets of candidates serve which trips."""
