"""Whole scenarios as files: `load` and `save`."""
