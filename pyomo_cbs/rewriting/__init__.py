"""Logic, disjunctions, sets and special domains, rewritten as plain variables and rows."""
