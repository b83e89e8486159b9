"""What may be said of a point, a bound or a multiplier. It trusts no search and no library."""
