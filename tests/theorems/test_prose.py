"""The one notation of the proofs' prose, checked in the source, since few models reach every sentence."""

import ast
import re

import pytest
import sympy as sp
from conftest import ROOT
from zoo import SEIR

import tbutils as tb
from tbutils.model.prose import Code, Sentence

SOURCES = [*sorted(ROOT.glob("tbutils/theorems/**/*.py")), ROOT / "tbutils/control/derivation.py"]


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.relative_to(ROOT).as_posix())
def test_each_name_in_a_modules_sentences_is_given_a_value(path):
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    texts = [n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str) and n not in docstrings]  # fmt: skip
    names = {name for text in texts for name in re.findall(r"#([a-z]{2,})", text)} - {"lambda"}
    calls = [n for n in nodes if isinstance(n, ast.Call) and re.search(r"(Sentence|say|NotProved)$", ast.unparse(n.func))]  # fmt: skip
    given = {keyword.arg for call in calls for keyword in call.keywords} - {None}
    assert names == given
    assert all(len(call.args) == 1 for call in calls)


def test_a_users_text_is_never_read_as_a_name():
    sentence = Sentence("#first, then #second.", first=Code("#second @"), second=[sp.Symbol("a")])
    assert str(sentence + Sentence(" #end", end="Done.")) == "#second @, then a. Done."


def test_a_proof_is_kept_only_for_the_same_values():
    def proof(model):
        return tb.local_stability(model).disease_free._prose.paragraphs[2].paragraphs[0]

    assert proof(SEIR) is proof(SEIR.with_values())
    assert proof(SEIR) is not proof(SEIR.with_values(b=4))
