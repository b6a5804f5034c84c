"""Local stability, proved for all admissible values from the Jacobian.

Start with `theorems`, which has the public call and states the results.

- `next_generation`: the disease-free equilibrium, by van den Driessche and Watmough's conditions.
- `routh_hurwitz`: the endemic equilibrium, by the Routh-Hurwitz criterion.
"""
