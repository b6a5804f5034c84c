"""A ledger of a paper's claims, in which every verdict is computed from the evidence given."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import sympy as sp

from ..errors import InputError
from ..model import Model
from .formulas import (
    Edits,
    FormulaReader,
    Point,
    apply_edits,
    as_text,
    differing_entries,
    is_small_change,
)
from .numbers import agrees, format_like
from .records import CORRECTED, EDIT, FAILED, IN_PART, REPRODUCED, UNCHECKED, VACUOUS, Claim, Remark
from .table import ClaimTable
from .verdicts import (
    Attempt,
    Named,
    as_bool,
    attempt,
    describe_their_proof,
    judge,
    judge_assumption,
    judge_theorem,
)

_TABLE_ORDER = (FAILED, IN_PART, VACUOUS, CORRECTED, UNCHECKED, REPRODUCED)


class Claims:
    r"""A ledger of a paper's claims, each with a verdict that is computed and cannot be typed.

    Record each claim with `number`, `formula`, `statement`, `theorem` or `unchecked`. Then `show`
    displays the new ones, and `table` the whole audit. A verdict is "reproduced", "reproduced after
    a correction", "not reproduced" or "cannot be checked". A statement can also be "true in part",
    and a theorem "vacuous".

    What explains a mismatch is checked rather than believed:

    - ``edit=(old, new)`` corrects a printed formula, and ``fix=(name, value)`` any claim.
    - ``slip=(name, value)`` is the printed result, obtained by making a mistake that the paper shows.
    - ``conjecture=(name, value)`` is the same for a mistake that was sought out to fit the result.

    A claim with the same `where` and `what` as an earlier one replaces it, so a cell can be run again.

    Parameters
    ----------
    model : Model
        The paper's model. Formulas are read in its names, and the audit is saved under its `name`.

    Attributes
    ----------
    model : Model
        The model that was given.

    Examples
    --------
    >>> import tbutils as tb
    >>> model = tb.Model.from_flows(
    ...     "S -> I : beta*S*I/(S + I) \n I -> S : gamma*I",
    ...     infected=["I"], values={"beta": 2, "gamma": 1}, initial={"S": 990, "I": 10},
    ... )
    >>> claims = tb.Claims(model)
    >>> claims.formula("(4)", "R0", "beta*gamma", tb.r0_formula(model), edit=("*", "/"))
    >>> claims.number("Table 2", "R0", "2.0", tb.r0(model))
    >>> claims.number("Section 5", "R0", "2.5", tb.r0(model), conclusion=True)
    >>> for claim in claims.table().claims:
    ...     print(claim.where, "is", claim.verdict)
    Section 5 is not reproduced
    (4) is reproduced after a correction
    Table 2 is reproduced
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self._reader = FormulaReader(model)
        self._claims: dict[tuple[str, str], Claim] = {}  # by where and what
        self._not_shown: dict[tuple[str, str], Claim] = {}
        self._remarks: dict[str, Remark] = {}  # by where

    def define(self, **names: Any) -> None:
        """Add the paper's abbreviations, for use in printed formulas. The audit lists them.

        Parameters
        ----------
        **names : str or sympy.Expr
            What each abbreviation stands for, in the model's names and earlier abbreviations. To
            bring in a symbol that stands for nothing else, give it as itself: ``x=sympy.Symbol("x")``.

        Raises
        ------
        ValueError
            If the model already has that name.

        Examples
        --------
        >>> import tbutils as tb
        >>> claims = tb.Claims(tb.Model.from_flows("I -> : (mu + d)*I"))
        >>> claims.define(K="mu + d")
        >>> claims.formula("(2)", "time spent ill", "1/K", "1/(d + mu)")
        >>> claims.show().claims[0].verdict
        'reproduced'
        """
        self._reader.define(names)

    def number(
        self,
        where: str,
        what: str,
        printed: str,
        ours: Any,
        *,
        fix: Named | None = None,
        slip: Named | None = None,
        digits: int | None = None,
        note: str = "",
        conjecture: Named | None = None,
        assuming: str = "",
        cause: str = "",
        conclusion: bool = False,
        confirmed: bool = True,
    ) -> None:
        """Compare numbers to the precision printed. The paper may have rounded or truncated them.

        Parameters
        ----------
        where : str
            Its place in the paper, such as "Table 2" or "(14)".
        what : str
            What is claimed, in a few words.
        printed : str
            As the paper has it, such as "23.8", "35,055" or "1.5e3". Part several with a comma and
            a space, and write "none" where the paper says that there is no such number.
        ours : float, None, or a sequence of these
            What we compute, with None for no such number.
        fix : (str, value), optional
            A correction, and what we compute after it. If that is the printed number, the claim is
            reproduced after a correction.
        slip : (str, value), optional
            A mistake that the paper itself shows, and what we compute by making it. If that is the
            printed number, the claim is not reproduced, and has this as its reason.
        digits : int, optional
            Compare this many significant digits, for a number given as approximate. By default
            every printed digit counts.
        note : str, optional
            Words to add to the verdict.
        conjecture : (str, value), optional
            As `slip`, for a mistake that was sought out to fit the number. The row says so.
        assuming : str, optional
            A setting that the paper omits and we chose. The verdict is then "cannot be checked",
            whether the numbers agree or not.
        cause : str, optional
            A title for the mistake behind it. Claims with the same cause count as one finding.
        conclusion : bool, default False
            Whether the paper offers it as a result of its work. The audit opens with those.
        confirmed : bool, default True
            False if a mismatch may lie in your copy of the paper. It is then counted apart.

        Raises
        ------
        ValueError
            If `printed` is not text, or cannot be read as numbers.

        Examples
        --------
        >>> import tbutils as tb
        >>> claims = tb.Claims(tb.Model.from_flows("I -> : g*I"))
        >>> claims.number("Table 1", "share cured", "0.66", 2 / 3)
        >>> claims.number("Table 1", "deaths", "120", 10, slip=("a yearly rate taken as monthly", 120))
        >>> [(claim.ours, claim.verdict) for claim in claims.show().claims]
        [('0.667', 'reproduced'), ('10', 'not reproduced')]
        """

        def is_as_printed(value: Any) -> bool:
            return agrees(printed, value, digits)

        judgement = judge(
            fix=attempt(fix, is_as_printed),
            slip=attempt(slip, is_as_printed),
            conjecture=attempt(conjecture, is_as_printed),
            holds=is_as_printed(ours),
            note=note,
        )
        if assuming:
            judgement = judge_assumption(is_as_printed(ours), assuming, note)
        claim = Claim(
            where,
            what,
            printed=printed,
            ours=format_like(printed, ours),
            verdict=judgement.verdict,
            why=judgement.why,
            cause=cause,
            basis=judgement.basis,
            conclusion=conclusion,
            confirmed=as_bool(confirmed),
        )
        self._record(claim)

    def formula(
        self,
        where: str,
        what: str,
        printed: Any,
        ours: Any,
        *,
        fix: Named | None = None,
        slip: Named | None = None,
        note: str = "",
        edit: Edits | None = None,
        at: Mapping[Any, Any] | None = None,
        cause: str = "",
        conclusion: bool = False,
        confirmed: bool = True,
    ) -> None:
        """Compare formulas or matrices symbolically.

        A correction, from `edit` or `fix`, counts only if it gives our formula and keeps at least
        as many of the printed symbols as it removes, and as it adds. Anything larger is a new formula.

        Parameters
        ----------
        where : str
            Its place in the paper, such as "Table 2" or "(14)".
        what : str
            What is claimed, in a few words.
        printed : str, SymPy formula or matrix, or list
            The paper's formula, in the model's names and those from `define`. Text is shown in the
            order typed. A list of lists is a matrix, and a flat list is a column.
        ours : str, SymPy formula or matrix, or list
            What we derive.
        fix : (str, formula), optional
            A correction, and the printed formula after it.
        slip : (str, formula), optional
            A mistake that the paper itself shows, and what we derive by making it. If that is the
            printed formula, the claim is not reproduced, and has this as its reason.
        note : str, optional
            Words to add to the verdict.
        edit : (str, str) or list of these, optional
            A correction as (old, new), applied to the printed text. Each old text must fit exactly
            one place, whatever its spacing. The table marks the change.
        at : mapping or pandas.Series, optional
            A number or a SymPy formula for each of some compartments, such as an equilibrium. They
            are put into both formulas before comparing.
        cause : str, optional
            A title for the mistake behind it. Claims with the same cause count as one finding.
        conclusion : bool, default False
            Whether the paper offers it as a result of its work. The audit opens with those.
        confirmed : bool, default True
            False if a mismatch may lie in your copy of the paper. It is then counted apart.

        Raises
        ------
        ValueError
            If both `edit` and `fix` are given, or an edit does not fit exactly one place.
        ModelError
            If a text cannot be read as a formula in the known names.

        Examples
        --------
        >>> import tbutils as tb
        >>> model = tb.Model.from_flows("I -> : (mu + d)*I")
        >>> claims = tb.Claims(model)
        >>> claims.formula("(1)", "dI/dt", "-mu*I + d*I", model.rates["I"], edit=("+", "-"))
        >>> claims.show().claims[0].verdict
        'reproduced after a correction'
        """
        if edit and fix:
            raise InputError(f"{where}: give either an edit or a fix")
        their_formula = self._reader.read(printed)
        our_formula = self._reader.read(ours)
        point = self._reader.read_point(at)
        differences = differing_entries(their_formula, our_formula, point)
        if edit:
            fix = EDIT, apply_edits(where, printed, edit)

        correction = None
        corrected_text = ""
        if fix and differences:
            correction = self._try_correction(printed, fix, our_formula, point)
            if correction.works:
                corrected_text = as_text(fix[1])
        mistake = attempt(slip, lambda result: self._is_same(result, their_formula, point))
        judgement = judge(not differences, fix=correction, slip=mistake, note=note)

        their_part, our_part = _parts_that_differ(their_formula, our_formula, differences)
        our_text = as_text(ours) if judgement.verdict == FAILED else ""
        claim = Claim(
            where,
            what,
            printed=their_part,
            ours=our_part,
            verdict=judgement.verdict,
            why=judgement.why,
            cause=cause,
            basis=judgement.basis,
            conclusion=conclusion,
            confirmed=as_bool(confirmed),
            texts=(as_text(printed), corrected_text, our_text),
            note_on_edit=f" {note}".rstrip() if edit and corrected_text else None,
        )
        self._record(claim)

    def _is_same(self, given: Any, formula: Any, point: Point) -> bool:
        return not differing_entries(self._reader.read(given), formula, point)

    def _try_correction(self, printed: Any, fix: Named, our_formula: Any, point: Point) -> Attempt:
        """A correction works if it is small, with abbreviations as printed, and gives our formula."""
        description = fix[0]
        corrected = fix[1]
        before = self._reader.read(printed, expand=False)
        after = self._reader.read(corrected, expand=False)
        if not is_small_change(before, after):
            return Attempt(f"{description} (a new formula, and no correction)", works=False)
        return Attempt(description, works=self._is_same(corrected, our_formula, point))

    def statement(
        self,
        where: str,
        what: str,
        holds: bool,
        found: str,
        *,
        fix: Named | None = None,
        note: str = "",
        cause: str = "",
        conclusion: bool = False,
        confirmed: bool = True,
        part: Named | None = None,
    ) -> None:
        """Record a claim in words, with the outcome of a computation that checks it.

        Parameters
        ----------
        where : str
            Its place in the paper, such as "Table 2" or "(14)".
        what : str
            What is claimed, in a few words.
        holds : bool
            Whether it is true, as computed.
        found : str
            What was seen.
        fix : (str, bool), optional
            A correction, and whether the claim holds after it.
        note : str, optional
            Words to add to the verdict.
        cause : str, optional
            A title for the mistake behind it. Claims with the same cause count as one finding.
        conclusion : bool, default False
            Whether the paper offers it as a result of its work. The audit opens with those.
        confirmed : bool, default True
            False if a mismatch may lie in your copy of the paper. It is then counted apart.
        part : (str, bool), optional
            For a claim about several things: those of which it is true, and whether it is.

        Raises
        ------
        ValueError
            If `holds`, or the outcome in `fix` or `part`, is not True or False.

        Examples
        --------
        >>> import tbutils as tb
        >>> model = tb.Model.from_flows("I -> : g*I", values={"g": 1}, initial={"I": 100})
        >>> left = tb.simulate(model, [0, 1])["I"].iloc[-1]
        >>> claims = tb.Claims(model)
        >>> claims.statement("Figure 2", "I halves within a year", left < 50, f"{left:.0f} are left")
        >>> [(claim.ours, claim.verdict) for claim in claims.show().claims]
        [('37 are left', 'reproduced')]
        """
        judgement = judge(
            as_bool(holds),
            fix=attempt(fix, as_bool),
            part=attempt(part, as_bool),
            note=note,
            if_unexplained="",
        )
        claim = Claim(
            where,
            what,
            printed="",
            ours=found,
            verdict=judgement.verdict,
            why=judgement.why,
            cause=cause,
            conclusion=conclusion,
            confirmed=as_bool(confirmed),
        )
        self._record(claim)

    def theorem(
        self,
        where: str,
        what: str,
        *,
        proof: bool = False,
        their_proof: bool | None = None,
        counterexample: bool = False,
        evidence: bool = False,
        note: str = "",
        reading: str = "",
        cause: str = "",
        conclusion: bool = False,
        vacuous: bool = False,
    ) -> None:
        """Record a claim for all admissible values, with the outcomes of the checks on it.

        With a counterexample it is not reproduced. With our proof it is reproduced, after a
        correction if the paper's own proof fails. With neither it cannot be checked.

        Parameters
        ----------
        where : str
            Its place in the paper, such as "Table 2" or "(14)".
        what : str
            What is claimed, in a few words.
        proof : bool, default False
            Whether our proof went through.
        their_proof : bool, optional
            Whether the paper's argument goes through. By default the row says that it was not
            examined. A counterexample sets it to False.
        counterexample : bool, default False
            Whether one was found.
        evidence : bool, default False
            Whether sampled cases agree, which proves nothing.
        note : str, optional
            The correction, or what is missing. Any verdict but "reproduced" needs this or `reading`.
        reading : str, optional
            The reason for `their_proof`, where that is a judgement and not a computation.
        cause : str, optional
            A title for the mistake behind it. Claims with the same cause count as one finding.
        conclusion : bool, default False
            Whether the paper offers it as a result of its work. The audit opens with those.
        vacuous : bool, default False
            Whether we proved that its hypotheses never hold together.

        Raises
        ------
        ValueError
            If an outcome is not True or False; if there is a counterexample beside our proof, or
            beside a reading that upholds the paper's; if `reading` comes without `their_proof`; or
            if a needed note is missing.

        Examples
        --------
        >>> import tbutils as tb
        >>> model = tb.Model.from_flows("I -> R : g*I")
        >>> constant = tb.is_zero(model.rates["I"] + model.rates["R"])
        >>> claims = tb.Claims(model)
        >>> claims.theorem("Lemma 1", "I + R is constant", proof=constant)
        >>> [(claim.ours, claim.verdict) for claim in claims.show().claims]
        [('proved', 'reproduced')]
        """
        proof = as_bool(proof)
        counterexample = as_bool(counterexample)
        evidence = as_bool(evidence)
        vacuous = as_bool(vacuous)
        if their_proof is not None:
            their_proof = as_bool(their_proof)
        if counterexample and (proof or vacuous or (their_proof and reading)):
            raise InputError(f"{where}: a proof and a counterexample cannot both be right")
        if reading and their_proof is None:
            raise InputError(f"{where}: say with their_proof what the reading concludes")
        if counterexample:
            their_proof = False

        verdict, status = judge_theorem(
            proof=proof,
            counterexample=counterexample,
            vacuous=vacuous,
            evidence=evidence,
            their_proof=their_proof,
            reading=reading,
        )
        if verdict != REPRODUCED and not (note or reading):
            raise InputError(f"{where}: add a note that names the correction or what is missing")
        claim = Claim(
            where,
            what,
            printed="",
            ours=status,
            verdict=verdict,
            why=note,
            cause=cause,
            conclusion=conclusion,
            their_proof=their_proof,
            argument=describe_their_proof(their_proof, reading),
        )
        self._record(claim)

    def unchecked(self, where: str, what: str, missing: str, *, conclusion: bool = False) -> None:
        """Record a claim that cannot be checked.

        Parameters
        ----------
        where : str
            Its place in the paper, such as "Table 2" or "(14)".
        what : str
            What is claimed, in a few words.
        missing : str
            What a check would need, such as "the initial state".
        conclusion : bool, default False
            Whether the paper offers it as a result of its work. The audit opens with those.
        """
        why = f"Missing: {missing}."
        self._record(
            Claim(
                where, what, printed="", ours="", verdict=UNCHECKED, why=why, conclusion=conclusion
            )
        )

    def remark(self, where: str, text: str) -> None:
        """Add a criticism of our own, of something that the paper did not claim.

        `table` lists it apart, and it is not counted.

        Parameters
        ----------
        where : str
            Its place in the paper. A later remark on the same place replaces it.
        text : str
            The remark.
        """
        self._remarks[where] = Remark(where, text)

    def show(self) -> ClaimTable:
        """The claims recorded since the last call, in the order of recording.

        Returns
        -------
        ClaimTable
            A notebook shows it as a table. It has the attributes that `table` describes, but
            `scoreboard` does not count it.
        """
        claims = tuple(self._not_shown.values())
        self._not_shown.clear()
        return ClaimTable(claims)

    def table(self, index: Mapping[str, str] | None = None) -> ClaimTable:
        """The whole audit: the paper's conclusions, the findings by cause, and all the rest.

        End a cell with it, and a summary is saved in the notebook, for `scoreboard` to count.

        Parameters
        ----------
        index : mapping of str to str, optional
            Open the audit with an index. List the paper's places in its own order, each with the
            heading in your notebook to link to, or "" for no link. A claim goes under the longest
            key that its "where: what" begins with. Any other claim comes last.

        Returns
        -------
        ClaimTable
            Its `claims` are the records, those not reproduced first, and `to_frame()` gives them as
            a DataFrame. Its `counts` are the numbers of claims by verdict. Its `causes` are the
            findings, each with a `title`, a `kind` and the `claims` that share it.

        Examples
        --------
        >>> import tbutils as tb
        >>> claims = tb.Claims(tb.Model.from_flows("I -> : g*I"))
        >>> claims.number("Table 1", "cases", "500", 50, cause="a factor of ten")
        >>> claims.number("Table 1", "deaths", "20", 2, cause="a factor of ten")
        >>> claims.table().counts["not reproduced"]
        2
        >>> [(cause.title, cause.kind) for cause in claims.table().causes]
        [('a factor of ten', 'differences')]
        """
        claims = sorted(self._claims.values(), key=lambda claim: _TABLE_ORDER.index(claim.verdict))
        return ClaimTable(
            claims=tuple(claims),
            paper=self.model.name,
            remarks=tuple(self._remarks.values()),
            abbreviations=self._reader.abbreviations(),
            index=_in_order(self._claims.values(), index) if index else (),
        )

    def _record(self, claim: Claim) -> None:
        claim = replace(claim, why=claim.why.strip())
        key = claim.where, claim.what  # so that running a cell again replaces its claims
        self._claims[key] = claim
        self._not_shown[key] = claim


def _in_order(claims: Iterable[Claim], index: Mapping[str, str]) -> tuple[tuple[Claim, str], ...]:
    """The claims in the order of the index, each with its heading."""
    groups: dict[str, list[Claim]] = {place: [] for place in [*index, ""]}
    for claim in claims:
        places = (place for place in groups if f"{claim.where}: {claim.what}".startswith(place))
        groups[max(places, key=len)].append(claim)
    return tuple((claim, index.get(place, "")) for place in groups for claim in groups[place])


def _parts_that_differ(theirs: Any, ours: Any, differences: list[int]) -> tuple[Any, Any]:
    """A formula's `printed` and `ours`. Matrices of one shape keep only the entries that differ."""
    if not differences:
        return theirs, "the same"
    if isinstance(ours, sp.MatrixBase) and getattr(theirs, "shape", None) == ours.shape:
        their_entries = sp.Tuple(*(theirs[i] for i in differences))
        our_entries = sp.Tuple(*(ours[i] for i in differences))
        return their_entries, our_entries
    return theirs, ours
