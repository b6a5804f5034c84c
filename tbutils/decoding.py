"""Read a text file in whatever encoding it was saved."""

import codecs
from itertools import islice
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)]


def read_bytes(path: Path, limit: int, error: type[ValueError]) -> bytes:
    """The file's content. A file over `limit` bytes is refused without being read whole."""
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as problem:
        raise _unreadable(path, problem, error) from None
    if len(content) > limit:
        raise error(f"{path}: the file is larger than the limit of {limit // 10**6} MB")
    return content


def _unreadable(path: Path, problem: OSError, error: type[ValueError]) -> ValueError:
    """An error that callers can catch either as wrong input or as the OSError it was."""
    both: type[ValueError] = type(error.__name__, (error, type(problem)), {})
    return both(f"{path}: cannot be read ({problem.strerror})")


def decode(content: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """The text with plain line ends, and the code page if one had to be inferred.

    Raises UnicodeError if the bytes are not text.
    """
    guess = None
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2000]:  # UTF-16 without its mark
        head = content[:2000]
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise UnicodeError(f"there is no encoding called {encoding!r}") from None
    except UnicodeDecodeError:
        if encoding:
            raise
        guess = _code_page(content)
        text = content.decode(guess)
    if "\0" in text:
        raise UnicodeError("it holds binary data")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"), guess


def _code_page(content: bytes) -> str:
    """Western European if the text is plausible in it, else the most plausible Windows page."""
    from charset_normalizer import from_bytes

    if len(content) > 100_000:  # only the lines that differ between pages can tell them apart
        odd = (line for line in content.split(b"\n") if not line.isascii())
        content = b"\n".join(line[:2000] for line in islice(odd, 500))
    matches = from_bytes(content, cp_isolation=_CODE_PAGES)
    if any("cp1252" in match.could_be_from_charset for match in matches):
        return "cp1252"
    best = matches.best()
    return best.encoding if best else "cp1252"
