"""The context and its gate, and the searches that run on them. Nothing here knows Pyomo."""
