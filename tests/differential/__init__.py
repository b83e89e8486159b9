"""A seeded differential tester. See docs/developing/testing.md.

A family states a problem in plain units, and finds its optimum with neither our code nor a solver
library. `ways` writes it in other units and solves it, and `judge` compares the answer with it.
"""
