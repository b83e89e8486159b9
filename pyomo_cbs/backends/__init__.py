"""The solver libraries. No other folder imports one."""
