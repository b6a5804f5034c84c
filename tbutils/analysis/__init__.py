"""What follows from a model's equations: R0, equilibria, bifurcations and sensitivity.

Start with `r0`. A module with no leading underscore holds public calls. One whose name ends in
`_formula` does in symbols what its namesake does in numbers. Written proofs are in `tbutils.theorems`.

- `disease_free`, `disease_free_formula`: the disease-free equilibrium.
- `r0`, `r0_formula`: the next-generation method. `r_effective`: the same at any state.
- `natural_history`: the risk, duration and fatality of illness.
- `equilibria`: all the equilibria, and their stability. `bifurcation`: the endemic branch.
- `sensitivity`: local indices and thresholds. `global_sensitivity`: PRCC and Sobol indices.
- `proofs`: the pieces of an argument by hand, such as the Jacobian and Hurwitz determinants.

The rest is private to the library, and may change in any release.

- `_populations`, `_steady_states` and `_symbolic` lie below all of the above.
- `_trial_values` gives values to a model that has none.
- `_endemic_ensembles` finds the endemic equilibrium of many parameter sets at once.
"""
