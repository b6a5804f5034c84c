"""What makes a lesson fit to assign: the field's terms, its sources, and nothing said twice."""

import re
from itertools import combinations, pairwise, takewhile

import nbformat
import pytest
from conftest import ROOT

NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
START, *PAPERS = NOTEBOOKS[:5]
STANDARD_TERMS = [
    "basic reproduction number",
    "disease-free equilibrium",
    "endemic equilibrium",
    "locally asymptotically stable",
    "globally asymptotically stable",
    "next-generation matrix",
    "spectral radius",
    "Routh-Hurwitz criterion",
    "incidence",
    "notification",
    "confidence interval",
    "identifiability",
]
each_lesson = pytest.mark.parametrize("path", PAPERS, ids=lambda path: path.stem)


def lesson(path):
    cells = nbformat.read(path, 4).cells
    return list(takewhile(lambda cell: not re.match(r"## \d+\. The audit", cell.source), cells))


def prose(path):
    return "\n\n".join(cell.source for cell in lesson(path) if cell.cell_type == "markdown")


def defined(path):
    """The terms in italics, but for the paper's title and those of the references."""
    text = prose(path).partition("## References")[0]
    text = re.sub(r"`.*?`|\$\$?.*?\$\$?|\*\*.*?\*\*|The paper is \*.*?\*", "", text, flags=re.S)
    return {term.lower().removesuffix("s") for term in re.findall(r"\*([^*\n]+)\*", text)}


def glossary():
    table = prose(START).partition("## Glossary")[2]
    names = ", ".join(re.findall(r"(?m)^\| (.*?) \|", table)).split(", ")
    return {name.lower().removesuffix("s") for name in names}


@each_lesson
def test_a_lesson_defines_the_standard_terms(path):
    assert [
        term for term in STANDARD_TERMS if term.lower().removesuffix("s") not in defined(path)
    ] == []


@pytest.mark.parametrize("path", [START, *PAPERS], ids=lambda path: path.stem)
def test_every_term_in_italics_is_in_the_glossary(path):
    unknown = defined(path) - glossary()
    # The first half of "fast and slow progression", and the like, needs no entry of its own.
    assert [word for word in unknown if not any(word in term.split() for term in glossary())] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_an_equilibrium_is_called_so(path):
    assert not re.findall(
        r"(?i)(?:disease-free|endemic) states?\b", path.read_text(encoding="utf-8")
    )


@pytest.mark.parametrize("path", [START, *PAPERS], ids=lambda path: path.stem)
def test_the_references_are_the_sources_that_are_cited(path):
    text, _, references = prose(path).partition("## References")
    listed = re.findall(r"(?m)^- (.*?) \((\d{4})\)", references)
    assert len(listed) >= 5
    for authors, year in listed:
        assert re.search(rf"{re.escape(authors)} \(?{year}", text)
    cited = set(re.findall(r"([A-Z][\w-]+|al\.) (\d{4})[);]", text))
    assert cited <= {(authors.split()[-1], year) for authors, year in listed}


@each_lesson
def test_a_lesson_opens_with_what_a_lecturer_needs(path):
    opening = lesson(path)[0].source
    assert re.search(r"teaches .* presumes .* hours.*0_start_here.ipynb#Glossary", opening)
    assert "leaves out" in lesson(path)[3].source


def test_no_two_lessons_share_a_paragraph():
    def sentence_pairs(path):
        paragraphs = prose(path).partition("## 1.")[2].partition("## References")[0].split("\n")
        pairs = (pair for text in paragraphs for pair in pairwise(re.split(r"(?<=[.?]) ", text)))
        return {pair for pair in pairs if len(" ".join(pair).split()) > 25}

    for one, other in combinations(PAPERS, 2):
        assert sentence_pairs(one) & sentence_pairs(other) == set()
