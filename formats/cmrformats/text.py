"""Files as people save them, turned into plain text with `\\n` line ends."""

import codecs
import os
import re
import unicodedata
from pathlib import Path

from cmrcore.support import limits
from cmrcore.support.messages import InputError, Note, notice, warning

PathLike = str | os.PathLike[str]

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROLS = "".join(map(chr, [*range(9), *range(14, 32)]))
_CONTROL = re.compile(f"[{_CONTROLS}]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_LOOK_ALIKES = {"\u00a0": " ", "\u202f": " ", "\u3000": " ", "\u2212": "-", "\ufeff": "", "\u200b": ""}
_FULL_WIDTH = re.compile("[\uff0d-\uff19\uff21-\uff3a\uff41-\uff5a]+")
# Small accented letters, apostrophes, capitals that follow no small letter, and quotes on their proper side.
_USUAL_BESIDE_LETTERS = re.compile(
    "[ß-öø-ÿ\u2019\u00a0]|(?<![a-z])[À-ÖØ-Þ]|(?<![A-Za-z])[\u2018\u201c]|\u201d(?![a-z])"
)
_CODE_FENCE = re.compile(r"\A\s*```\w*|^```\s*\Z", re.MULTILINE)


def read_bytes(path: PathLike) -> bytes:
    try:
        if Path(path).stat().st_size > limits.FILE_BYTES:
            raise InputError(f"the file is over the limit of {limits.FILE_BYTES:,} bytes.", str(path))
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}. Check the path.", str(path)) from None


def read_text(path: PathLike, as_typed: bool = False) -> str:
    """A file that must be text from end to end, in any common encoding; normalised, unless `as_typed`."""
    text, notes = decode(read_bytes(path), str(path), as_typed=as_typed)
    if any(note.level == "warning" for note in notes):
        raise InputError("part of the file is not text. Save it again as plain text.", str(path))
    return text


def decode(
    data: bytes,
    file: str,
    encoding: str | None = None,
    remedy: str = "state `encoding`",
    as_typed: bool = False,
) -> tuple[str, list[Note]]:
    """The text, with its lines numbered as in the file, and what was assumed or left out to get it."""
    text, notes = _characters(data, file, encoding or _wide_encoding(data), remedy)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.removeprefix("\ufeff") if as_typed else normalised(text)
    if any(control in text for control in _CONTROLS):
        text, left_out = _without_binary(text, file)
        notes = left_out or notes
    if "```" in text[:100]:
        text = _CODE_FENCE.sub("", text)
    return text, notes


def normalised(text: str) -> str:
    """One spelling for characters that look the same."""
    if text.isascii():
        return text
    text = unicodedata.normalize("NFC", text)
    for character, plain in _LOOK_ALIKES.items():
        text = text.replace(character, plain)
    return _FULL_WIDTH.sub(lambda wide: unicodedata.normalize("NFKC", wide[0]), text)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2], data[1:200:2]
    if 0 not in even and odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    if 0 not in odd and even.count(0) > len(even) / 2:
        return "utf-16-be"
    return None


def _characters(data: bytes, file: str, encoding: str | None, remedy: str) -> tuple[str, list[Note]]:
    try:
        return data.decode(encoding or "utf-8"), []
    except LookupError:
        message = f"'{encoding}' is not an encoding. Examples are utf-8, cp1250 and shift_jis."
        raise InputError(message, key=("data", "encoding")) from None
    except ValueError:
        if encoding:
            raise InputError(f"the file is not valid {encoding}. Save it again as UTF-8.", file) from None
    text, page = _legacy_characters(data)
    said = f"{file} is not UTF-8, and was read as {page}. If its labels look wrong, {remedy}."
    return text, [notice(said)]


def _legacy_characters(data: bytes) -> tuple[str, str]:
    """The Windows or the Mac code page, whichever spells the likelier words."""
    mixed = data.decode("utf-8", "surrogateescape")
    opening = mixed[:100_000]
    if sum(not character.isascii() for character in opening) > 2 * len(_UNDECODED.findall(opening)):
        # UTF-8 with a few bytes pasted in from elsewhere.
        return _UNDECODED.sub(lambda byte: chr(ord(byte[0]) - 0xDC00), mixed), "UTF-8 mixed with Latin-1"
    windows, mac = data.decode("cp1252", "replace"), data.decode("mac_roman")
    return (mac, "Mac Roman") if _oddities(mac) < _oddities(windows) else (windows, "Windows-1252")


def _oddities(text: str) -> int:
    """How often a letter stands beside something that seldom does so in a Western word."""
    unusual = _USUAL_BESIDE_LETTERS.sub("a", text[:100_000])
    odd = len(re.findall(r"(?<=[A-Za-z])[^\x00-\x7f]|[^\x00-\x7f](?=[a-z])", unusual))
    return odd + text.count("\ufffd")


def _without_binary(text: str, file: str) -> tuple[str, list[Note]]:
    """Drop padding and stray control characters, and cut off a tail that is not text at all."""
    text = text.rstrip(_CONTROLS + " \n")
    for control in _CONTROL.finditer(text):
        nearby = _CONTROL.findall(text, control.start(), control.start() + 200)
        if len(nearby) >= 20:
            text = text[: max(text.rfind(end, 0, control.start()) for end in ";\n") + 1]
            if not text.strip():
                raise InputError("this is not a text file, a workbook or a Parquet file.", file)
            line = text.rstrip().count("\n") + 1
            said = f"{file}: the text ends at line {line}. What follows is binary, and was left out."
            return _CONTROL.sub("", text), [warning(said)]
    return _CONTROL.sub("", text), []
