"""Turning bytes into text: a byte-order mark, else UTF-8, else a legacy code page."""

import codecs
import re
import unicodedata

from pevframe.foundation.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# What spreadsheets write, commonest first. The first two are Latin.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253"]
_MOST_STRAY_ZEROS = 3  # and one more for each 100,000 bytes


def decode(content: bytes, origin: str, encoding: str | None) -> tuple[str, list[str]]:
    """The text, and notes for the user if its encoding was inferred or a byte was left out."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(content)
    notes = []
    if b"\0" in content and b"\0" not in "a".encode(known or "utf-8"):
        line = content.count(b"\n", 0, content.index(0)) + 1
        notes.append(f"{origin}, line {line}: a stray zero byte is left out.")
        content = _without_stray_zeros(content, origin)
    try:
        text = content.decode(known or "utf-8")
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if known is None:
            text, guess = _legacy(content, origin, line)
            return text, [*notes, guess]
        raise InputError(
            f"{origin}, line {line}: this is not {known} text. "
            "Save the file as UTF-8, or set `encoding` to the one that it has."
        ) from None
    if "\0" in text:
        raise _not_text(origin)
    return text, notes


def one_spelling(text: str) -> str:
    """Text with composed accents and plain spaces, so that names which look alike are alike."""
    return text if text.isascii() else unicodedata.normalize("NFC", text).replace("\xa0", " ")


def _without_stray_zeros(content: bytes, origin: str) -> bytes:
    """Old editors left a zero byte here and there. Many, or one within a number, are damage."""
    is_damaged = re.search(rb"\0\0|[\d.]\0[\d.]|[\x01-\x08\x0e-\x1a]\s*\0", content)
    if is_damaged or content.count(0) > _MOST_STRAY_ZEROS + len(content) // 100_000:
        raise _not_text(origin)
    return content.replace(b"\0", b"")


def _not_text(origin: str) -> InputError:
    return InputError(f"{origin} is not a text file, or it is damaged: it holds zero bytes.")


def _unmarked_utf16(content: bytes) -> str | None:
    head = content[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _is_mostly_utf8(content: bytes) -> bool:
    """A code page would garble every sound letter. East Asian ones pass for UTF-8 now and then."""
    text = content[:1_000_000].decode(errors="replace")
    broken = max(1, text.count("\ufffd"))
    latin = len(re.findall("[\xa0-\u017f]", text))
    return latin >= broken or len(re.findall("[^\0-\x7f\ufffd]", text)) > 4 * broken


def _legacy(content: bytes, origin: str, line: int) -> tuple[str, str]:
    from charset_normalizer import from_bytes

    if _is_mostly_utf8(content):
        raise InputError(
            f"{origin}, line {line}: a letter is not UTF-8, though the rest of the file is. "
            "Type it again, or set `encoding` if the whole file has another."
        )
    sample = b"\n".join(re.findall(rb"[^\n]{0,40}[\x80-\xff][^\n]{0,80}", content[:200_000]))
    # Latin script has an accent here and there. Other scripts have whole words of high bytes.
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", sample)]
    is_latin = sum(run for run in runs if run > 3) <= 0.8 * sum(runs)
    pages = _CODE_PAGES if is_latin else _CODE_PAGES[2:]
    matches = list(from_bytes(sample or content, cp_isolation=pages))
    for page in pages:
        if any(page in m.could_be_from_charset and m.chaos <= matches[0].chaos for m in matches):
            try:
                guess = f"{origin} is not UTF-8 and was read as {page}."
                return content.decode(page), f"{guess} If names look wrong, save it as UTF-8."
            except UnicodeError:
                continue
    raise InputError(
        f"{origin}, line {line}: the text is not UTF-8. Set `encoding`, or save it as UTF-8."
    )
