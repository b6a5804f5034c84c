"""Write a model as SBML Level 3 Version 2, a reaction to a flow."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import libsbml as sbml
import sympy as sp

from ..errors import ModelError
from ..model import Model, Note
from ..model.flows import typed
from .sbml_math import to_tree

NAMESPACE = "urn:tbutils:sbml:1"
_NUMBER = re.compile(r'(<(?:parameter|species) id="(\w+)"[^>]* (?:value|initialAmount)=")[^"]*')
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f]")


def write_sbml(model: Model, path: str | Path) -> None:
    """Save the model. Which compartments are infected, units and sources go in annotations."""
    structure = model.structure
    for name in structure.names:
        if not name.isascii():
            raise ModelError(f"SBML names are ASCII letters, digits and underscores: rename {name}")
    document = sbml.SBMLDocument(3, 2)
    target = document.createModel()
    target.setName(_UNPRINTABLE.sub(" ", model.name))
    # Reactions do not show that an inflow draws on an eliminated class.
    needed = structure.declared_infections is not None or any(f.origin for f in model.flows)
    declared = {f"new.{name}": typed(rate) for name, rate in model.new_infections.items() if needed}
    labels = {
        "infected": " ".join(model.infected),
        "time_unit": model.time_unit,
        "time": model.time or "",
        "source": model.source,
    }
    _annotate(target, labels | declared)

    def unused(name: str) -> str:
        return unused(name + "_") if name in structure.names else name

    def add(element: Any, name: str, **settings: Any) -> Any:
        element.setId(name)
        for setting, value in settings.items():
            getattr(element, f"set{setting}")(value)
        note = model.notes.get(name, Note())
        element.setName(_UNPRINTABLE.sub(" ", note.meaning))
        _annotate(element, {"unit": note.unit, "source": note.source})
        return element

    place = add(target.createCompartment(), unused("population"), Size=1, Constant=True).getId()
    for name, value in model.initial.items():
        flags = {"HasOnlySubstanceUnits": True, "BoundaryCondition": False, "Constant": False}
        add(target.createSpecies(), name, Compartment=place, InitialAmount=value, **flags)
    for name, value in model.values.items():
        add(target.createParameter(), name, Value=value, Constant=True)
    for line, formula in structure.written.items():
        if line.kind == "definition":
            add(target.createParameter(), line.name, Constant=False)
            rule = target.createAssignmentRule()
            rule.setVariable(line.name)
            rule.setMath(to_tree(formula, structure.clock))
    for number, flow in enumerate(model.flows, 1):
        reaction = add(target.createReaction(), unused(f"flow_{number}"), Reversible=False)
        for end, create in (
            (flow.source, reaction.createReactant),
            (flow.target, reaction.createProduct),
        ):
            if end:
                reference = create()
                reference.setSpecies(end)
                reference.setStoichiometry(1)
                reference.setConstant(True)
        for name in model.compartments:
            if name not in (flow.source, flow.target) and flow.rate.has(sp.Symbol(name)):
                reaction.createModifier().setSpecies(name)
        reaction.createKineticLaw().setMath(to_tree(flow.rate, structure.clock))
    numbers = dict(zip(model.parameters, model.p.tolist(), strict=True)) | dict(model.initial)
    # libsbml writes 15 digits, and a float has 17.
    text = _NUMBER.sub(lambda m: f"{m[1]}{numbers[m[2]]!r}", sbml.writeSBMLToString(document))
    Path(path).write_text(text, encoding="utf-8")


def _annotate(element: Any, attributes: Mapping[str, str]) -> None:
    given = [f"{k}={quoteattr(_UNPRINTABLE.sub(' ', v))}" for k, v in attributes.items() if v]
    if given:
        element.setAnnotation(
            f'<annotation><about xmlns="{NAMESPACE}" {" ".join(given)}/></annotation>'
        )
