import json
import re
from html import unescape

import pytest
import sympy as sp
from zoo import SEIR

import tbutils as tb

YES, FIXED, NO, UNKNOWN = (
    "reproduced",
    "reproduced after a correction",
    "not reproduced",
    "cannot be checked",
)


def record(kind, *arguments, **options):
    claims = tb.Claims(SEIR)
    getattr(claims, kind)("(1)", "a claim", *arguments, **options)
    return claims.table().claims[0]


@pytest.mark.parametrize(
    ("printed", "ours", "verdict"),
    [
        ("0.7", 0.699967, YES), ("0.70", 0.694, NO), ("159", 159.9, YES), ("159", 160, NO), ("159", 158.5, YES),
        ("159", 158.4, NO), ("-0.18", -0.189, YES), ("-0.18", -0.174, NO), ("0.18", -0.18, NO),
        ("1.5e3", 1549, YES), ("35,055", 35055, YES), ("none", None, YES), ("none", 1, NO), ("1", None, NO),
        ("1", float("nan"), NO), ("1.0, 2.0", [1, 2], YES), ("1.0, 2.0", [1, 3], NO), ("1.0, 2.0", [1], NO),
    ],
)  # fmt: skip
def test_numbers_are_compared_as_printed(printed, ours, verdict):
    assert record("number", printed, ours).verdict == verdict


def test_an_approximate_number_is_compared_to_fewer_digits():
    assert record("number", "1200", 1234).verdict == NO
    assert record("number", "1200", 1234, digits=2).verdict == YES
    assert record("number", "1200", 1234, digits=3).verdict == NO


@pytest.mark.parametrize(
    ("printed", "ours", "shown"),
    [("23.8", 22.7349, "22.73"), ("1", 0.012345, "0.0123"), ("35,055", 35055.26, "35,055.3"),
     ("none", 2 / 3, "0.666667"), ("1.0", [-0.0, None], "0, none")],
)  # fmt: skip
def test_our_number_is_shown_a_little_more_precisely(printed, ours, shown):
    assert record("number", printed, ours).ours == shown


@pytest.mark.parametrize(
    ("kind", "printed", "right", "wrong"),
    [("number", "2.5", 2.5, 3.5), ("formula", "b/(g + mu)", "b*e/(e*g + e*mu)", "b/g")],
)
def test_each_verdict_of_a_comparison(kind, printed, right, wrong):
    fix, slip = (right, right) if kind == "number" else (wrong, right)
    assert record(kind, printed, right).verdict == YES
    assert record(kind, printed, wrong, fix=("this", fix)).verdict == FIXED
    unexplained = record(kind, printed, wrong)
    assert (unexplained.verdict, unexplained.basis) == (NO, "")
    assert unexplained.why
    explained = record(kind, printed, wrong, slip=("a lost factor", slip))
    assert (explained.verdict, explained.basis) == (NO, "shown")
    assert "a lost factor" in explained.why
    assert unexplained.why not in explained.why
    for guess in ("fix", "slip"):
        vain = record(
            kind, printed, wrong, **{guess: ("a guess", 99 if kind == "number" else "b*g")}
        )
        assert (vain.verdict, vain.basis) == (NO, "")
        assert "a guess" in vain.why
        assert unexplained.why in vain.why


def test_a_matrix_shows_only_the_entries_that_differ():
    claim = record("formula", [["b", "g"], [0, "e"]], [["b", "g"], [0, "mu"]])
    assert (claim.printed, claim.ours) == ((sp.Symbol("e"),), (sp.Symbol("mu"),))
    assert record("formula", ["b"], ["b", "b"]).verdict == NO


def test_each_verdict_of_a_statement():
    assert record("statement", True, "").verdict == YES
    assert record("statement", False, "", fix=("x", True)).verdict == FIXED
    assert record("statement", False, "", fix=("x", False)).verdict == NO
    assert record("unchecked", "the data").verdict == UNKNOWN


@pytest.mark.parametrize(
    ("evidence", "status", "verdict", "their_proof", "kind"),
    [
        ({"proof": True}, "proved", YES, None, None),
        ({"proof": True, "their_proof": False}, "proved here", FIXED, False, "gaps in proofs"),
        ({"counterexample": True, "evidence": True}, "false", NO, False, "differences"),
        ({"evidence": True}, "numerical evidence only", UNKNOWN, None, None),
        ({"their_proof": False}, "open", UNKNOWN, False, "gaps in proofs"),
    ],
)
def test_each_verdict_of_a_theorem(evidence, status, verdict, their_proof, kind):
    claim = record("theorem", note="why", **evidence)
    *fault, own_status = claim.ours.split("; ")
    assert (own_status, claim.verdict) == (status, verdict)
    assert (claim.their_proof, claim.kind) == (their_proof, kind)
    assert any("fails" in words for words in fault) == (kind == "gaps in proofs")


def test_a_verdict_cannot_be_typed_or_contradict_itself():
    with pytest.raises(ValueError, match="True or False"):
        record("statement", "reproduced", "")
    with pytest.raises(ValueError, match="cannot both"):
        record("theorem", proof=True, counterexample=True)


def test_running_a_cell_again_replaces_its_claim_and_text_is_escaped():
    claims = tb.Claims(SEIR)
    for ours in (1, 2):
        claims.number("<b>", "$x$ & y", "2", ours)
    assert [claim.verdict for claim in claims.show().claims] == [YES]
    assert claims.show().claims == ()
    html = claims.table()._repr_mimebundle_()[0]["text/html"]
    assert "&lt;b&gt;" in html
    assert "$x$" not in html


R0 = "b*e/((e + mu)*(g + mu))"


def html(claims):
    return claims.table()._repr_mimebundle_()[0]["text/html"]


def visible(markup):
    return re.sub(r"\s", "", unescape(re.sub("<[^>]*>", "", markup)))


@pytest.mark.parametrize(
    ("printed", "edit", "verdict"),
    [
        ("b*e/((e - mu)*(g + mu))", ("e - mu", "e + mu"), FIXED),
        ("b*e/((e - mu)*(g + mu))", ("e-μ", "e + μ"), FIXED),
        ("b*e*S/((e + mu)*g)", [("*S", ""), ("g", "(g + mu)")], FIXED),
        ("b*e*S/((e + mu)*g)", ("*S", ""), NO),  # one of two slips is not enough
        ("42", ("42", R0), NO),
        ("b", ("b", R0), NO),
        ("L + S + E + I + R", ("L + S + E + I + R", f"0*(L + S + E + I + R) + {R0}"), NO),
    ],
)
def test_a_correction_is_a_small_edit_that_works(printed, edit, verdict):
    assert record("formula", printed, R0, edit=edit).verdict == verdict


@pytest.mark.parametrize("printed", ["42", "L*S", "b"])
def test_a_fix_cannot_be_just_any_formula_that_equals_ours(printed):
    claim = record("formula", printed, R0, fix=("a missing comma", R0))
    assert (claim.verdict, "no correction" in claim.why) == (NO, True)


@pytest.mark.parametrize(
    ("printed", "edit", "message"),
    [("mu + mu*b", ("mu", "g"), "2 times"), ("mu + b", ("m", "g"), "0 times"),
     (sp.Symbol("b"), ("b", "g"), "as text"), ("mu + b", ("b",), "pair"), ("mu + b", ("", "g"), "3 times")],
)  # fmt: skip
def test_an_edit_must_fit_one_place(printed, edit, message):
    with pytest.raises(ValueError, match=message):
        record("formula", printed, "g", edit=edit)


def test_the_table_shows_the_edit_within_the_whole_formula_as_typed():
    claims, long = tb.Claims(SEIR), " + ".join(f"K*b^{n}" for n in range(2, 30))
    claims.define(K="mu + e")
    claims.formula("(1)", "x", [[f"mu*S + {long}", 0]], [[f"mu + {long}", 0]], edit=("mu*S", "mu"))
    page = html(claims)
    assert [visible(part) for part in re.findall("<del.*?</del>", page)] == ["S"]
    assert "μS+" + "+".join(f"Kb{n}" for n in range(2, 30)) + ",0" in visible(page)
    assert "K=μ+e" in visible(page)


def test_formulas_can_be_compared_at_a_state():
    assert record("formula", "I", "e*E/(g + mu)").verdict == NO
    assert (
        record("formula", "I", "e*E/(g + mu)", at={"E": SEIR.expr("(g + mu)*I/e")}).verdict == YES
    )


def test_what_we_fitted_is_a_conjecture_and_confirms_nothing():
    guess = record("number", "227", 260, conjecture=("another label", 227.3))
    assert (guess.verdict, guess.basis) == (NO, "conjecture")
    assert "another label" in guess.why
    for ours, word in ((200.3, "agrees"), (230, "differs")):
        claim = record("number", "200", ours, assuming="20 steps")
        assert (claim.verdict, claim.kind) == (UNKNOWN, None)
        assert all(part in claim.why for part in (word, "20 steps", "conjecture"))


@pytest.mark.parametrize(
    ("options", "verdict", "words"),
    [
        ({}, YES, "not examined"),
        ({"their_proof": True}, YES, "holds (computed)"),
        ({"their_proof": True, "reading": "it is standard"}, YES, "holds (our reading"),
        ({"their_proof": False, "reading": "a step is missing"}, FIXED, "has a gap (our reading"),
        ({"their_proof": False, "note": "why"}, FIXED, "fails (computed)"),
    ],
)
def test_a_theorem_always_says_what_is_known_of_the_papers_proof(options, verdict, words):
    claims = tb.Claims(SEIR)
    claims.theorem("Theorem 1", "x", proof=True, **options)
    (claim,) = claims.table().claims
    assert (claim.verdict, claim.their_proof) == (verdict, options.get("their_proof"))
    assert words in claim.argument
    assert claim.argument in repr(claims.table())
    assert claim.argument in unescape(html(claims))


def saved(path, metadata):
    output = {"output_type": "display_data", "data": {}, "metadata": metadata}
    path.write_text(json.dumps({"cells": [{"outputs": [output]}]}))
    return path


def test_one_slip_counts_once_and_our_remarks_not_at_all(tmp_path):
    claims = tb.Claims(SEIR)
    for n in range(8):
        claims.number(f"Figure {n}", "x", "10", 1, cause="a factor of <ten>", conclusion=n == 0)
    claims.number("Table 1", "y", "3", 1)
    claims.number("Table 1", "z", "1", 1, cause="a factor of <ten>", conclusion=True)
    claims.formula("(1)", "w", "b - g", "b + g", edit=("-", "+"))
    claims.theorem("Theorem 1", "t", their_proof=False, reading="no weights", conclusion=True)
    claims.remark("Table 2", "We would have used <b>$more$</b> data.")
    path = saved(tmp_path / "new.ipynb", claims.table()._repr_mimebundle_()[1])
    assert tb.scoreboard([path], by="cause").loc["All"].tolist() == [1, 1, 1, 2, 1, 1]
    assert tb.scoreboard([path]).loc["All"].tolist() == [1, 1, 9, 1, 12]
    fates = tb.scoreboard([path], by="conclusion")
    assert dict(fates.to_numpy()) == {"x": "does not stand", "t": "open", "z": "stands"}
    assert not re.search(r"<ten>|<b>\$|\$more\$", html(claims))
    assert html(claims).count("Figure 7") == 1


def test_a_ledger_saved_with_only_its_verdicts_opens(tmp_path):
    old = saved(
        tmp_path / "old.ipynb", {"claims": {"paper": "P", YES: 3, FIXED: 2, NO: 1, UNKNOWN: 0}}
    )
    assert tb.scoreboard([old]).loc["P"].tolist() == [3, 2, 1, 0, 6]
    assert tb.scoreboard([old], by="cause").isna().all(axis=None)
    assert tb.scoreboard([old], by="conclusion").index.tolist() == ["P"]
    with pytest.raises(ValueError, match="'cause'"):
        tb.scoreboard([old], by="causes")


def saved_audit(claims, path):
    _, metadata = claims.table()._repr_mimebundle_()
    path.write_text(json.dumps({"cells": [{"outputs": [{"metadata": metadata}]}]}))
    return path


def test_what_is_true_in_part_vacuous_or_unconfirmed_is_counted_apart(tmp_path):
    plain = tb.Claims(tb.Model.from_flows("I -> : g*I", name="plain"))
    plain.formula("(1)", "rate", "g*I", "-g*I", edit=("g*I", "-g*I"))
    rare = tb.Claims(tb.Model.from_flows("I -> : g*I", name="rare"))
    rare.formula("(1)", "rate", "g*I", "-g*I", edit=("g*I", "-g*I"), confirmed=False)
    rare.number("(2)", "right, though doubted", "2", 2, confirmed=False)
    rare.number("(3)", "wrong, and doubted", "3", 8, confirmed=False)
    rare.statement("4", "a and b", False, "b fails", part=("a", True), conclusion=True)
    rare.statement("5", "c and d", False, "both fail", part=("c", False), conclusion=True)
    rare.theorem("6", "a claim about nothing", vacuous=True, note="No x is both.", conclusion=True)
    paths = [
        saved_audit(plain, tmp_path / "plain.ipynb"),
        saved_audit(rare, tmp_path / "rare.ipynb"),
    ]

    causes = tb.scoreboard(paths, by="cause")
    found = {name: count for name, count in causes.loc["rare"].items() if count}
    expected = {
        "in part": 1,
        "vacuous": 1,
        "that do not": 1,
        "differences": 2,
        "perhaps our copy's": 2,
    }
    assert found == expected
    assert causes.loc["plain"].sum() == causes.loc["plain", "misprints"] == 1
    assert tb.scoreboard(paths).loc["All"].tolist() == [1, 2, 2, 0, 1, 1, 7]
    assert tb.scoreboard(paths[0]).shape == (2, 5)
    assert tb.scoreboard(paths[0], by="cause").shape == (2, 6)
    assert len(plain.table().counts) == 4

    html = rare.table()._repr_mimebundle_()[0]["text/html"]
    assert all(claim.what in html for claim in rare.table().claims)
    with pytest.raises(ValueError, match="cannot both"):
        rare.theorem("7", "x", vacuous=True, counterexample=True, note="n")


def test_the_scoreboard_names_each_notebook_that_it_cannot_count(tmp_path):
    counts = {"paper": "P", YES: 3, FIXED: 2, NO: 1, UNKNOWN: 0}
    whole = saved(tmp_path / "whole.ipynb", {"claims": counts})
    wiped = [saved(tmp_path / name, {}) for name in ("one.ipynb", "two.ipynb")]
    with pytest.warns(UserWarning, match=r"one\.ipynb.*two\.ipynb") as caught:
        board = tb.scoreboard([wiped[0], whole, wiped[1]])
    assert "whole.ipynb" not in str(caught[0].message)
    assert board.claims["All"] == 6
    with pytest.raises(ValueError, match=r"one\.ipynb"):
        tb.scoreboard(wiped)
    wiped[1].write_text('{"cells": [')
    with pytest.raises(ValueError, match=r"two\.ipynb"):
        tb.scoreboard([whole, wiped[1]])


def test_an_index_follows_the_papers_order_loses_no_claim_and_escapes_its_links():
    claims = tb.Claims(SEIR)
    for where, what in [("Table 9", "x"), ("Figure 10", "a"), ("Figure 1", "b"), ("Figure 1", "a")]:
        claims.number(where, what, "1", 2)
    table = claims.table(index={"Figure 1: a": '<b>"A"', "Figure 1": "", "Figure 10": "3. The end"})
    assert [(claim.where, claim.what, heading) for claim, heading in table.index] == [
        ("Figure 1", "a", '<b>"A"'), ("Figure 1", "b", ""), ("Figure 10", "a", "3. The end"), ("Table 9", "x", ""),
    ]  # fmt: skip
    data, saved = table._repr_mimebundle_()
    assert re.findall('href="(.*?)"', data["text/html"]) == [
        "#&lt;b&gt;&quot;A&quot;",
        "#3.-The-end",
    ]
    assert '<b>"A"' not in data["text/html"]
    assert "printed 1; ours 2" in data["text/html"]
    assert saved == claims.table()._repr_mimebundle_()[1]
