"""Networks, from tables of arcs and nodes in any format."""
