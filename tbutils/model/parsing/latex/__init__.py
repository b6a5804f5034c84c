r"""From LaTeX, as papers write it, to typed arithmetic.

``\frac{dS}{dt} &= -\beta_1 SI`` becomes ``S'=-beta_1 S I``. In the order in which text passes:

- `tokens` cuts it into TeX's tokens, and expands the macros that it defines.
- `layout` parts content from typesetting: environments, spacing, fonts, labels and prose.
- `statements` cuts the content into statements, wherever the source lines are wrapped.
- `indices` writes out finite sums, and equations that hold for i = 1, 2.
- `translation` turns a statement into typed text and `Symbol` objects.
- `names` decides which letters make one name, and whether a superscript is a label or a power.

`reader` has the calls that take these steps. Import it only once `is_latex` says that it is needed, so
that a typed model does not load it. Products stay implicit, for `products` to read.
"""

import re

_SIGN_OF_LATEX = re.compile(r"\\|[_^]\{|&=|\$")


def is_latex(text: str) -> bool:
    """Whether the text has a backslash, a dollar, a script in braces, or an aligned = sign."""
    return _SIGN_OF_LATEX.search(text) is not None
