"""The numerical search for equilibria.

- `newton`: the linear solve of a Newton step.
- `state_space`: the invariant faces of the state space, and stability on them.
- `faces`: the equilibria on one face.
- `continuation`: a branch of equilibria, as a parameter moves.
"""
