"""Explains a solve: what conflicts, what binds and at what price, and what a change would do."""
