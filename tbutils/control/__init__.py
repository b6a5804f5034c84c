"""Optimal control: the best schedule for a model's measures, and which are worth their cost.

Start with `optimum`. `problem` checks what was asked and holds its formulas. `derivation` writes out
Pontryagin's conditions. `collocation` gives a schedule's cost and gradient, and `descent` improves the
schedule and its time steps in turn. `strategies` compares combinations of measures.
"""
