"""Read text files as people save them."""

import codecs
import logging
import re
import unicodedata
from pathlib import Path

from fidctl.errors import InputError


def read_bytes(path: Path, most_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except IsADirectoryError:
        raise InputError(f"{path} is a folder, but a file is needed here.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > most_bytes:
        raise InputError(f"{path} is larger than the limit of {most_bytes // 2**20} MiB.")
    return data


def read_text(path: Path, most_bytes: int) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, and end every line with a newline."""
    data = read_bytes(path, most_bytes)
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"PAR1", b"\x1f\x8b")):
        raise InputError(f"{path} is a workbook or another binary file. Save it as plain text.")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: not {encoding} text. Save it as UTF-8.") from None
    if encoding == "cp1252":
        guessed = re.search(r"\w*[^\x00-\x7f]+\w*", text)
        logging.getLogger("fidctl").warning(
            f'{path} is not UTF-8, so it is read as Windows-1252. If "{guessed and guessed[0]}" '
            "looks wrong, save it as UTF-8."
        )
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a\0"))


def _encoding(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    head = data[:400]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    # With any valid UTF-8 sequence it is UTF-8, and a stray byte in it is an error.
    return "utf-8" if data.isascii() or not data.decode(errors="ignore").isascii() else "cp1252"


def folded(name: str) -> str:
    """A name as people compare it: letter case, spacing and the encoding of accents aside."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
