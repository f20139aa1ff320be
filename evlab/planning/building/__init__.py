"""`evlab.build`: sites, powers and plugs, chosen together."""
