"""The errors and warnings of tbutils, and the wording they share."""

import inspect
import linecache
import traceback
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from types import FrameType

# These stand between a caller and us in a cached property, a decorator or a `with` block.
_WRAPPERS = ("functools", "contextlib")


class InputError(ValueError):
    """What tbutils was given is wrong. A notebook shows the message, and not the library's frames."""

    def _render_traceback_(self) -> list[str]:
        """IPython shows these lines in place of a traceback."""
        lines = [f"{type(self).__name__}: {self}"]
        caller = None
        for frame, number in traceback.walk_tb(self.__traceback__):
            if _package_of(frame) == __package__:
                break
            if _package_of(frame) not in _WRAPPERS:
                caller = number, linecache.getline(frame.f_code.co_filename, number).strip()
        if caller:
            lines.append("\nIt came from the call in line {}: {}".format(*caller))
        return lines


class ModelError(InputError):
    """A model's text, file or values are wrong, or a method does not apply to the model.

    It is a `ValueError`. Where a line of the text is at fault, the message quotes it.

    Examples
    --------
    >>> import tbutils as tb
    >>> tb.Model.from_flows("I -> R : gama*I", values={"gamma": 1})
    Traceback (most recent call last):
    tbutils.errors.ModelError: line 1 (I -> R : gama*I): unknown symbol 'gama'. Did you mean ...
    """


class NoClosedForm(ModelError):
    """No formula was found, or none in good time. The numerical calls still answer.

    It is a `ModelError`. One symbolic step may use 30 seconds of processor time, unless the environment
    variable `TBUTILS_SYMBOLIC_SECONDS` gives another number.

    Examples
    --------
    Here the disease-free equilibrium solves S = cos(S):

    >>> import tbutils as tb
    >>> model = tb.Model.from_equations(
    ...     "S' = cos(S) - S - 2*S*I \\n I' = 2*S*I - I", infected=["I"]
    ... )
    >>> tb.disease_free_formula(model)
    Traceback (most recent call last):
    tbutils.errors.NoClosedForm: the disease-free equilibrium has no closed form ...
    >>> round(tb.r0(model), 3)
    1.478
    """


class TableError(InputError):
    """A case table is ambiguous or impossible, or does not suit the fit asked of it.

    It is a `ValueError`. Where a cell of a file is at fault, the message gives its row and column.

    Examples
    --------
    >>> import tbutils as tb
    >>> from pathlib import Path
    >>> _ = Path("negative.csv").write_text("year,cases\\n2020,12\\n2021,-3\\n")
    >>> tb.read_cases("negative.csv")
    Traceback (most recent call last):
    tbutils.errors.TableError: negative.csv...-3...
    """


class SolverError(InputError, RuntimeError):
    """The differential equations could not be solved at these values.

    It is both a `ValueError` and a `RuntimeError`. The usual cause is a state that grows without bound,
    or a rate that has no value at some state.

    Examples
    --------
    The solution 1/(1 - t) is infinite at time 1:

    >>> import tbutils as tb
    >>> model = tb.Model.from_equations("X' = X^2", initial={"X": 1})
    >>> tb.simulate(model, [0, 2])
    Traceback (most recent call last):
    tbutils.errors.SolverError: ...
    """


class ModelWarning(UserWarning):
    """A model was read in the usual way where another is open, or its numbers cannot be people.

    The result is still given. Causes include a compartment that falls below zero in a simulation, and
    equations whose new infections are ambiguous. It is a `UserWarning`.

    Examples
    --------
    >>> import tbutils as tb
    >>> import warnings
    >>> drained = tb.Model.from_equations("X' = -1", initial={"X": 1})
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     run = tb.simulate(drained, [0, 2])
    >>> caught[0].category.__name__
    'ModelWarning'
    >>> print(caught[0].message)
    X is negative by time 2, and falls to -1. ...
    """


class TableWarning(UserWarning):
    """A case table was read, but its numbers do not add up, or some were left out.

    It is a `UserWarning`. `read_cases` keeps the same text in ``table.attrs["notes"]``, and with
    ``quiet=True`` gives no warning.

    Examples
    --------
    >>> import tbutils as tb
    >>> import warnings
    >>> from pathlib import Path
    >>> _ = Path("total.csv").write_text("year,cases\\n2020,12\\n2021,15\\nTotal,99\\n")
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     table = tb.read_cases("total.csv")
    >>> caught[0].category.__name__
    'TableWarning'
    >>> table["cases"].tolist()
    [12, 15]
    """


class FitWarning(UserWarning):
    """A fit did not converge, rests on a bound, or has parameters that are not identifiable.

    It is a `UserWarning`, also given for a calibration or a projection that is open to doubt. `fit` and
    `calibrate` keep the text in the result's `notes`, and with ``quiet=True`` give no warning.

    Examples
    --------
    Counts of a + b cannot tell a from b:

    >>> import tbutils as tb
    >>> import pandas as pd
    >>> import warnings
    >>> model = tb.Model.from_flows("-> X : a + b", values={"a": 9, "b": 9})
    >>> table = pd.DataFrame({"cases": [17, 21, 16, 19]})
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     fit = tb.fit(model, table, {"cases": "-> X"}, ["a", "b"], starts=1)
    >>> caught[0].category.__name__
    'FitWarning'
    """


class ControlWarning(UserWarning):
    """A search for the best schedule did not converge, or what it was asked is open to doubt.

    It is a `UserWarning`, given by the calls for optimal control and cost-effectiveness. The result is
    still returned.

    Examples
    --------
    One iteration is too few:

    >>> import tbutils as tb
    >>> import warnings
    >>> model = tb.Model.from_flows("I -> R : u*I", values={"u": 0}, initial={"I": 1})
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     plan = tb.optimal_control(model, {"u": (0, 5)}, "I + u^2", 3, iterations=1)
    >>> caught[0].category.__name__
    'ControlWarning'
    """


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the line from which tbutils was called.

    That is the frame above our outermost one. Frames further in may be SciPy's or pandas's, where
    those call back into tbutils.
    """
    packages = []
    frame = inspect.currentframe()
    while frame is not None:
        packages.append(_package_of(frame))
        frame = frame.f_back
    caller = len(packages) - packages[::-1].index(__package__)
    while caller < len(packages) and packages[caller] in _WRAPPERS:
        caller += 1
    warnings.warn(message, category, stacklevel=caller + 1)


def _package_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known names closest to a mistyped one."""
    names = list(known)
    folded = list(dict.fromkeys(other.casefold() for other in names))
    close = get_close_matches(str(name).casefold()[:100], folded, n=3, cutoff=0.5)
    offers = [other for match in close for other in names if other.casefold() == match]
    if offers:
        return f"Did you mean {' or '.join(map(repr, offers))}?"
    if not names:
        return "There are none to choose from."
    more = ", ..." if len(names) > 20 else ""
    return f"Choose from: {', '.join(names[:20])}{more}."


def shorten(text: str, length: int = 70) -> str:
    """Text cut to a length that suits a message."""
    return text if len(text) <= length else text[: length - 3] + "..."
