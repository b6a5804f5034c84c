"""The endemic equilibrium in symbols, by reduction to one equation in the force of infection.

Start with `formula`, which has the public call.

- `linear_form`: find the force of infection, at a given value of which the equations are linear.
- `reduction`: solve them, and find the polynomial that the force must satisfy.
- `descartes`: the signs of its coefficients, and what they allow.
- `results`: the coefficients, the closed form and the direction of the bifurcation, in short forms.
- `description`: all that in words.
"""
