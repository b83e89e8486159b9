"""How a black box is known, called and counted."""
