"""The Greek letters and their names, as TeX spells them."""

import re
import unicodedata

# The names that TeX has a command for. A capital that looks Latin, such as Alpha, has none.
GREEK = re.compile(
    "alpha|beta|gamma|delta|(var)?(epsilon|theta|pi|rho|sigma|phi)|zeta|eta|iota|kappa|lambda|"
    "mu|nu|xi|tau|upsilon|chi|psi|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega"
)


def name_of(letter: str) -> str:
    """Such as "beta" for β, and "Lambda" for Λ."""
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")  # Unicode's spelling
    return name.capitalize() if letter.isupper() else name.lower()


_SMALL = "αβγδεζηθικλμνξπρστυφχψω"
LETTERS = {name_of(letter): letter for letter in _SMALL + _SMALL.upper()}
