"""The discrete-event simulation of one replication, and in `forward` the equations of the queue estimate.

`state` lays out the arrays, and `loop` handles the events with the help of `calendar`, `roads`, `stations`
and `round_robin`. `replanning` and `diverting` wrap that loop for drivers who search for a new plan, with the
help of `guidance`. Each is compiled only when a policy needs it.
"""
