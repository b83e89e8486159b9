"""Problems in arrays, on which compiled code works without a step in Python for each node."""
