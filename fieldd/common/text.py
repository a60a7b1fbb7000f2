"""Text as people save it, and text that is safe to show."""

import codecs
import io
import re
import unicodedata

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPANISH = "áéíóúüñÁÉÍÓÚÜÑ°º"


def decode_text(data: bytes) -> str:
    """Decode UTF-8, UTF-16, Windows-1252 or DOS 850, and make every line end a newline."""
    text = data.decode(_encoding(data), errors="replace").lstrip("\ufeff").rstrip("\x1a")
    text = io.IncrementalNewlineDecoder(None, translate=True).decode(text, final=True)
    return unicodedata.normalize("NFC", text.replace("\xa0", " "))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for high_bytes, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    if data.isascii():
        return "utf-8"
    # Not final: the data may be the head of a file, cut inside a character.
    decoder = codecs.getincrementaldecoder("utf-8")(errors="replace")
    text = decoder.decode(data, final=len(data) < 400)
    stray = text.count("\ufffd") - data.count("\ufffd".encode())
    if stray == 0 or _spanish_letters(text.encode("latin-1", "ignore"), "latin-1") > stray:
        return "utf-8"
    # Both code pages accept any byte; the right one turns more of them into Spanish letters.
    return max(("cp1252", "cp850"), key=lambda page: _spanish_letters(data, page))


def _spanish_letters(data: bytes, page: str) -> int:
    return len(data) - len(data.translate(None, _SPANISH.encode(page)))


def printable(text: str) -> str:
    """Replace control characters, so that a header or file name cannot drive a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "\ufffd" for c in text)


def without_controls(text: str) -> str:
    """Put a space for each run of characters that no name has, and that XML cannot hold."""
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]+", " ", text)


def ascii_form(text: str) -> str:
    """Drop accents, for formats that demand ASCII: CNIÑO becomes CNINO."""
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
