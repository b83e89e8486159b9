"""Local solves of a flat problem, which need none of the passes in Python over its graph."""
