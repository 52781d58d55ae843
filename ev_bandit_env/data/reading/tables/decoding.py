"""From bytes to text."""

import codecs
import re

from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.support.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_ASCII = re.compile(rb"[\x80-\xff]+")
_FENCE = re.compile(r"\A\s*```\w*\n|\n```\s*\Z")
_LONGEST_WESTERN_RUN = 2


def decode(source: str, content: bytes, request: Request) -> str:
    """The text of a file, with plain line ends. A byte-order mark outranks the caller's encoding."""
    encoding = _marked_encoding(content) or request.encoding
    try:
        text = content.decode(encoding) if encoding else _decode_unmarked(source, content, request)
    except (LookupError, TypeError) as error:
        raise InputError(
            f"Unknown encoding {encoding!r:.60}. Give {request.option('encoding')} a name such as cp1252 or gbk."
        ) from error
    except UnicodeError as error:
        raise InputError(
            f"{source} is not valid {encoding} text. Name its encoding with {request.option('encoding')}."
            f"{request.alone('encoding')}"
        ) from error
    text = text.removeprefix("\ufeff").replace("\0", "").replace("\r\n", "\n").replace("\r", "\n")
    return _FENCE.sub("", text) if text.startswith("```") else text


def _marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    if content.startswith(codecs.BOM_UTF8):
        return "utf-8"
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[0:400:2].count(0), content[1:400:2].count(0)
    if abs(even - odd) > len(content[:400]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_unmarked(source: str, content: bytes, request: Request) -> str:
    """UTF-8, or else Windows-1252 if the other bytes stand alone or in pairs, as accented letters do."""
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", content[:2000])) > 10:
        raise InputError(f"{source} is not a text file. Export it as CSV, JSON or xlsx.")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        pass
    try:
        text = _NOT_ASCII.sub(_western_as_utf8, content).decode("utf-8")
    except UnicodeError as error:
        raise InputError(
            f"{source} is not UTF-8, and does not look like Western European text. Name its encoding with "
            f"{request.option('encoding')}, such as cp1250, cp1251, cp1252, gbk, cp932 or cp949."
        ) from error
    request.report.note(f"Text that is not UTF-8 is read as cp1252; {request.option('encoding')} names another.")
    return text


def _western_as_utf8(run: re.Match[bytes]) -> bytes:
    try:
        return run[0].decode("utf-8").encode()
    except UnicodeDecodeError:
        if len(run[0]) > _LONGEST_WESTERN_RUN:
            raise
        return run[0].decode("cp1252").encode()
