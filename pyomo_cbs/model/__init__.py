"""The expression graph, problems on it, and derivatives."""
