"""Global stability, proved for all admissible values with the standard Lyapunov functions.

Start with `theorems`, which has the public call and states the results.

- `region`: the hypotheses of all these proofs, and a positively invariant, attracting region.
- `linear`: the disease-free theorem, by Shuai and van den Driessche's function on that region.
- `mass_action`, `volterra`: the form that the endemic theorem needs, and its Goh-Volterra function.
- `composite`: the endemic theorem for SIS and SIRS models, by Volterra's function and squares.
"""
