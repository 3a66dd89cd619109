"""Bytes to text with plain newlines, from the encodings that editors and spreadsheets save."""

import codecs
import re
import warnings

from .source import FileError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")  # as "surrogateescape" leaves such bytes


def decode(path: str, data: bytes, encoding: str | None = None) -> str:
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding) if encoding else _western(path, data)
    except LookupError:
        raise FileError(path, f"{encoding!r} is not a known text encoding") from None
    except UnicodeError as error:
        line = 1 + data.count(b"\n", 0, getattr(error, "start", 0))
        raise FileError(path, f"is truncated, or is not text in {encoding}", line) from None
    if "\0" in text:
        line = 1 + text.count("\n", 0, text.index("\0"))
        raise FileError(path, "holds binary data; save it as CSV, svmlight or .npy", line)
    if "\r" in text:
        text = re.sub(r"\r+\n", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n")
        text = text.replace("\r", "\n")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _marked_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    for order, zeros in (("le", data[1:400:2]), ("be", data[:400:2])):
        if 2 * zeros.count(0) > len(zeros) > 0:
            return f"utf-16-{order}"
    return None


def _western(path: str, data: bytes) -> str:
    """UTF-8, and Windows-1252 for the bytes that are not: files get pasted together."""
    text = data.decode("utf-8", "surrogateescape")
    if text.isascii() or "\0" in text:
        return text

    def line_of(match: re.Match[str]) -> int:
        return 1 + text.count("\n", 0, match.start())

    def mended(match: re.Match[str]) -> str:
        try:
            return match.group().encode("utf-8", "surrogateescape").decode("cp1252")
        except UnicodeDecodeError:
            problem = "is not text in UTF-8, UTF-16 or Windows-1252; name its --encoding"
            raise FileError(path, problem, line_of(match)) from None

    whole = _NOT_UTF8.sub(mended, text)
    # Western words seldom have three accents in a row, and other scripts nearly always do.
    if foreign := re.search("[\udc80-\udcff][^\0-\x7f]{2}", text):
        where = f"{path}, line {line_of(foreign)}"
        warnings.warn(f"{where}: read as Windows-1252; if it is not, pass --encoding", stacklevel=2)
    return whole
