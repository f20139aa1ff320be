"""The verbs that say what happens: each checks its arguments, chooses a solver and returns a result."""
