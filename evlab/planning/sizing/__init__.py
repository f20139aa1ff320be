"""`evlab.size`: how many plugs each station needs."""
