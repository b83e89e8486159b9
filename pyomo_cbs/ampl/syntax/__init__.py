"""Tokens, sets and the trees of expressions. Nothing here knows what a model declares."""
