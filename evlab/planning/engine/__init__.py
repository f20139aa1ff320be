"""The engine of `build`, `size` and `site(goal="time")`: a program proposes, and a local search improves.

Read `aims`, then `program`, then `search`. `planner` puts them together.
"""
