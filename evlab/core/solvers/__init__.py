"""The native solvers: they turn a scenario into arrays, drive the kernels, and return plans."""
