"""Which encoding a text file has, for logs, configs and models alike."""

import codecs
import re

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
WESTERN = "cp1252"
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "cp949", "gb18030", "big5", "koi8_r"]
STRAY_BYTES = "queuecast.western"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode(WESTERN, "replace"), error.end


codecs.register_error(STRAY_BYTES, _as_western)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes reveal: by a byte-order mark, or by the zeros of UTF-16."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    if len(head) >= 4:
        if head[0] and head[2] and not head[1] and not head[3]:
            return "utf-16-le"
        if head[1] and head[3] and not head[0] and not head[2]:
            return "utf-16-be"
    return None


def guess_encoding(head: bytes) -> str:
    """By a mark; else UTF-8 if it fits; else the code page of whichever script the bytes suggest."""
    if marked := marked_encoding(head):
        return marked
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # Western words have an accent here and there; in other scripts, whole words are beyond ASCII.
        words = re.findall(rb"[\x80-\xff]{3,}", head)
        if sum(map(len, words)) > len(re.findall(rb"[\x80-\xff]", head)) / 2:
            import charset_normalizer

            sample = b" ".join(re.findall(rb"[\x80-\xff][\x40-\x7e\x80-\xff]*", head)[:500])
            if best := charset_normalizer.from_bytes(sample, cp_isolation=["utf_8", *_OTHER_SCRIPTS]).best():
                return codecs.lookup(best.encoding).name
    return "utf-8"
