"""Provisional values, by which a model that has none yet can still be given formulas.

The algebra is steered by numbers: they pick the stable disease-free equilibrium, and the sign of a sum.
They are drawn at random from a fixed seed, so that they satisfy no special relation.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..errors import ModelError
from ..model import Model
from ._populations.population import incidence_divisors
from .disease_free import SizeUnknown, find_disease_free
from .r0 import LARGEST, r0

# Rules of thumb. More examples are likelier to expose a formula that holds only for some values,
# and each costs a numerical R0.
_EXAMPLES_WANTED = 6
_MAX_DRAWS = 12
_PROPORTION_RANGE = (0.05, 0.3)  # small, so that 1 - p - q - r is positive
_LOG_RATE_RANGE = (-2, 2)  # moderate, so that the equations are not stiff
_SIZE_RANGE = (1, 9)


@lru_cache(maxsize=32)
def with_trial_values(model: Model) -> tuple[Model, ...]:
    """The model if it has all its values. Otherwise several seeded versions that have an R0."""
    if len(model.values) == len(model.parameters):
        return (model,)
    rng = np.random.default_rng(0)
    found = []
    errors = []
    for _ in range(_MAX_DRAWS):
        try:
            example = _with_random_values(model, rng)
            if r0(example, strain=LARGEST) > 0:
                found.append(example)
        except ModelError as error:
            errors.append(error)
        if len(found) == _EXAMPLES_WANTED:
            break
    if found:
        return tuple(found)
    if errors:
        raise errors[0]
    raise ModelError("R0 is zero at all values tried: give your own")


def _with_random_values(model: Model, rng: np.random.Generator) -> Model:
    """The model with a random number for each value that it lacks."""
    values = {}
    for name in model.parameters:
        if name in model.proportions:
            values[name] = rng.uniform(*_PROPORTION_RANGE)
        else:
            values[name] = np.exp(rng.uniform(*_LOG_RATE_RANGE))
    if model.x0.any() and "N" in incidence_divisors(model.structure):
        values["N"] = model.x0.sum()
    example = replace(model, values=values | dict(model.values))
    try:
        find_disease_free(example)
    except SizeUnknown as error:
        return _with_size_parameters(example, error.compartments, rng)
    return example


def _with_size_parameters(model: Model, homes: Sequence[str], rng: np.random.Generator) -> Model:
    """The model with a new parameter for each closed population, which starts wholly in its home."""
    sizes = {}
    initial = {}
    for home in homes:
        name = "N" if len(homes) == 1 else f"N_{home}"
        while name in model.structure.names:
            name += "0"
        sizes[name] = rng.uniform(*_SIZE_RANGE)
        initial[home] = sizes[name]
    parameters = (*model.parameters, *sizes)
    structure = replace(model.structure, parameters=parameters, sizes=tuple(sizes))
    return Model(structure, {**model.values, **sizes}, initial)
