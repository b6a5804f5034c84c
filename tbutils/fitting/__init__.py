"""A model against a table of cases: estimates, their intervals, and what they predict.

Start with `maximum_likelihood`. `observations` ties the table's columns to the model,
`likelihoods` says how counts scatter, and `objective` is what the search minimises. `intervals`
(by way of `profiles`) and `diagnosis` tell how well the estimates are known. `prediction` and
`scenarios` look ahead from any sample of values, such as the one `importance` draws, and
`plausibility` warns of what cannot describe a population.

`posterior` is the Bayesian fit. `calibration` is its likelihood, in the coordinates of `priors` and
with the `drift` integrated out, and `sampling` draws from it.
"""

from .maximum_likelihood import Fit, fit

__all__ = ["Fit", "fit"]
