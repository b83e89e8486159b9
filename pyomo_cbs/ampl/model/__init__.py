"""What the files declare, and the Pyomo model of it: trees evaluated on Pyomo's variables."""
