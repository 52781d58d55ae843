"""From bytes to text."""

import codecs
import re

from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.support.errors import InputError

# UTF-32 comes before UTF-16, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_ASCII = re.compile(rb"[\x80-\xff]+")
_CONTROL_BYTE = re.compile(rb"[\x01-\x08\x0e-\x19]")
_CODE_FENCE = re.compile(r"\A\s*```\w*\n|\n```\s*\Z")  # around a table that was copied from Markdown
_LONGEST_WESTERN_RUN = 2  # of bytes outside ASCII; other scripts have whole words of them
_UTF16_PROBE_BYTES = 400
_BINARY_PROBE_BYTES = 2000
_MOST_CONTROL_BYTES = 10  # among those, in a text file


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
            f"{request.own_flag_hint('encoding')}"
        ) from error
    text = text.removeprefix("\ufeff").replace("\0", "")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return _CODE_FENCE.sub("", text) if text.startswith("```") else text


def _marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # In UTF-16, every second byte of plain text is zero.
    head = content[:_UTF16_PROBE_BYTES]
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(head) / 4:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None


def _decode_unmarked(source: str, content: bytes, request: Request) -> str:
    """UTF-8, or else Windows-1252 if the other bytes stand alone or in pairs, as accented letters do."""
    if len(_CONTROL_BYTE.findall(content[:_BINARY_PROBE_BYTES])) > _MOST_CONTROL_BYTES:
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
    """A run of bytes outside ASCII, as UTF-8. One that is UTF-8 already stays, since some files mix the two."""
    try:
        return run[0].decode("utf-8").encode()
    except UnicodeDecodeError:
        if len(run[0]) > _LONGEST_WESTERN_RUN:
            raise
        return run[0].decode("cp1252").encode()
