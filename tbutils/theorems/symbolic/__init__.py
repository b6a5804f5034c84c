"""What every proof starts from.

- `symbolic_model`: the equations as a proof needs them, and `NotProved`.
- `signs`: proofs that a formula is positive. `sparse_factors`: quick factorisation.
- `scope`: the values that a result covers.
- `notation`: letters for a proof's own symbols.
"""
