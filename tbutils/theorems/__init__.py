"""The theorem prover. It serves `endemic_formula`, `local_stability` and `global_stability`.

No other package imports it. Start with `theorem`, and then `linearisation.theorems`. From the top down:

- `lyapunov`: the two theorems of global stability.
- `linearisation`: the two theorems of local stability.
- `verdicts`: a claim as proved, false or open.
- `counterexamples`: where a proof fails, a search for values that refute the claim.
- `theorem`: the result that a reader gets, and the proof that it is made from.
- `force_of_infection`: the endemic equilibrium in symbols.
- `symbolic`: the model as a proof needs it, and proofs of sign.

All prose is written as `model.prose.Sentence` describes, with a `#name` for whatever is filled in.
"""
