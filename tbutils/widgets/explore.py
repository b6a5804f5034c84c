"""`explore`: sliders for a model, or for a fit."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from ..analysis.r0 import LARGEST, strain_named
from ..errors import ModelError
from ..model import Model
from ..model.inputs import input_values, settable
from ..plot.charts import compartments_by_panel
from ..simulation.trajectories import as_times
from .control import Range
from .defaults import default_names, default_range, default_times, range_across_threshold
from .model_explorer import ModelExplorer, Preset
from .trajectories import TrajectoryExplorer

if TYPE_CHECKING:
    from ..fitting import Fit

Ranges = Mapping[str, Range] | Sequence[str]


def explore(
    model: "Model | Fit",
    ranges: Ranges | None = None,
    times: ArrayLike | None = None,
    *,
    panels: Mapping[str, Sequence[str]] | None = None,
    presets: Mapping[str, Preset] | None = None,
    threshold: str | None = None,
    strain: str | None = None,
) -> ModelExplorer:
    r"""Sliders over a model's trajectories, R0 and stable equilibria; or over a fit and its table.

    The starting curves stay faintly, and a line says what has changed from them. If the rates depend
    on time, R0 and the stable equilibria are those for the rates of the last time.

    Parameters
    ----------
    model : Model or Fit
        A model has values and an initial state, at which the sliders start. For a fit they start at
        the guess that it was given, its ties are kept, and the log-likelihood is shown.
    ranges : mapping of str to (float, float), or sequence of str, optional
        The (low, high) of each parameter or initial state, such as "beta" or "I(0)". With names
        alone, each runs from a tenth to ten times its value, or from 0 to 1 if it is a proportion
        or is 0. By default: the six parameters that matter most to R0, or a fit's free values. A
        slider is lengthened to reach the model's value and its presets.
    times : array_like, optional
        The times to draw, as in `simulate`. The initial state stands at the first. By default they
        run from 0 until little more happens to the infected.
    panels : mapping of str to sequence of str, optional
        The compartments of each panel, by title, so that a small one can have its own scale. By
        default the infected have one panel, and the rest another.
    presets : mapping of str to mapping or Model, optional
        Settings to choose from a list, as in ``{"Table 3": {"theta": 35055, "I(0)": 10}}``. What a
        preset leaves out returns to its start. It may set values that have no slider, and "times".
        Curves are compared only with curves over the same times.
    threshold : str, optional
        A parameter for which to add the bifurcation diagram, with the run's start and end marked.
    strain : str, optional
        With several strains or diseases, any compartment of the one whose R0 is shown. By default it
        is the largest, and the line says whose. A fit keeps the strain that it was given.

    Returns
    -------
    Explorer
        End a cell with it to show it. A viewer with no kernel shows the first picture instead.
        Beside what any `Explorer` has, `model` is the model as the sliders stand, `code` a line that
        reproduces it, and `presets` the list. For a fit, the button `best` goes to the estimates, and
        to the fixed values that they assume.

    Raises
    ------
    ModelError
        If a name is not the model's, a panel is not a list of compartments, a range is negative or
        empty, or `threshold` cannot bring R0 to 1.

    Examples
    --------
    >>> import tbutils as tb
    >>> model = tb.Model.from_flows(
    ...     "S -> I : beta*S*I/(S + I) \n I -> S : gamma*I",
    ...     infected=["I"], values={"beta": 2, "gamma": 1}, initial={"S": 990, "I": 10},
    ... )
    >>> explorer = tb.explore(model, {"beta": (0, 4)}, range(31))
    >>> explorer.status.value
    'R₀ = 2. Stable: an endemic equilibrium with 500 infected.'
    >>> explorer.sliders["beta"].value = 0.5
    >>> explorer.status.value
    'R₀ = 0.5. Stable: the disease-free equilibrium.'
    >>> explorer.change.value
    'From the faint curves: R₀ 2 → 0.5; peak infected 500 → 10; infected at the end 500 → 3.03e-06.'
    >>> tb.r0(explorer.model)
    0.5
    """
    if not isinstance(model, Model):
        if any(option is not None for option in (times, panels, threshold, strain)):
            raise ModelError(
                "a fit is drawn over its table. For times, panels, threshold or strain, explore fit.model"
            )
        return _explore_fit(model, ranges, presets)

    grid = default_times(model) if times is None else as_times(times)
    frozen = model.at(grid[-1])
    strain = LARGEST if strain in (None, LARGEST) else strain_named(frozen, str(strain))
    if ranges is None:
        names = default_names(model, grid[-1], strain)
        ends = {name: range_across_threshold(frozen, name, strain) for name in names}
    else:
        ends = _ends(model, ranges, lambda name: default_range(model, name))
    if threshold is not None:
        (threshold,) = settable(model, [threshold])
        if not isinstance(ranges, Mapping) or threshold not in ends:
            ends[threshold] = range_across_threshold(frozen, threshold, strain)
    groups = panels or compartments_by_panel(model)
    return TrajectoryExplorer(model, ends, grid, groups, presets, threshold, strain)


def _explore_fit(
    fit: "Fit", ranges: Ranges | None, presets: Mapping[str, Preset] | None
) -> ModelExplorer:
    # Fitting takes long to load, and a model's sliders should not wait for it.
    from .fit_by_hand import Fit, FitExplorer, first_guess, range_about_estimate

    if not isinstance(fit, Fit):
        advice = " Explore its .model." if hasattr(fit, "model") else ""
        raise ModelError(
            f"explore takes a Model or what tb.fit returns, not a {type(fit).__name__}.{advice}"
        )
    start = first_guess(fit)

    def usual_range(name: str) -> Range:
        if name in fit.objective.free:
            return range_about_estimate(fit, name, input_values(start)[name])
        return default_range(start, name)

    ends = _ends(start, fit.objective.free if ranges is None else ranges, usual_range)
    return FitExplorer(fit, ends, presets)


def _ends(model: Model, ranges: Ranges, usual_range: Callable[[str], Range]) -> dict[str, Range]:
    """Each slider's ends, by its name as the model spells it."""
    # A lone name is passed on whole, to be refused, and not as a list of its letters.
    names = settable(model, ranges if isinstance(ranges, str) else list(ranges))
    if isinstance(ranges, Mapping):
        return dict(zip(names, ranges.values(), strict=True))
    return {name: usual_range(name) for name in names}
