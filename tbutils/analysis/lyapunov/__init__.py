"""Global stability, proved for all admissible values with the standard Lyapunov functions.

Start with `theorems`. `setting` holds a model's equations and decides signs. `region` proves bounds
on the compartments, on which `linear` proves the disease-free theorem. `volterra` proves the endemic
one. Where a proof fails, `counterexamples` looks for values that refute the claim.
"""
