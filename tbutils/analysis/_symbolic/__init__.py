"""Help with SymPy: `algebra` keeps formulas readable, and `time_limit` stops work that runs too long."""
