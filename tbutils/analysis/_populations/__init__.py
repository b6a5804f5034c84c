"""Who can move where, and which totals are conserved. Nothing here solves an equation.

- `conservation`: conservation laws, and the compartments on which no rate depends.
- `population`: reachable compartments, and closed populations.
- `extinction`: the state in which a population is empty.
"""
