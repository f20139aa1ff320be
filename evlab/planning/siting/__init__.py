"""`evlab.site`: where to build stations."""
