"""Read text files as people save them."""

import codecs
import json
import logging
import re
import unicodedata
from pathlib import Path
from typing import Any

from fidctl.errors import InputError

_WINDOWS = "fidctl-windows-1252"  # the name of the codec's error handler
_UNREADABLE = "\ufffd"


def _as_windows(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(_WINDOWS, _as_windows)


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


def decode(data: bytes) -> str:
    """Return the text of UTF-8, UTF-16 or UTF-32. Other bytes are read as Windows-1252."""
    return data.decode(json.detect_encoding(data), errors=_WINDOWS)


def read_text(path: Path, most_bytes: int) -> str:
    """Return a file's text, with a newline at the end of every line."""
    data = read_bytes(path, most_bytes)
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"PAR1", b"\x1f\x8b")):
        raise InputError(f"{path} is a workbook or another binary file. Save it as plain text.")
    text = decode(data)
    _check_encoding(path, data, text)
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a\0"))


def _check_encoding(path: Path, data: bytes, text: str) -> None:
    """Refuse a file that mixes two encodings, and say so if one is read as Windows-1252."""
    encoding = json.detect_encoding(data)
    marked = data.decode(encoding, errors="replace")
    if data.decode(encoding, errors="ignore") == marked:
        return
    is_windows = encoding == "utf-8" and marked.replace(_UNREADABLE, "").isascii()
    if not is_windows or _UNREADABLE in text:
        line = marked.partition(_UNREADABLE)[0].count("\n") + 1
        raise InputError(f"{path}, line {line}: not {encoding} text. Save it as UTF-8.")
    guessed = re.search(r"\w*[^\x00-\x7f]+\w*", text)
    logging.getLogger("fidctl").warning(
        f'{path} is not UTF-8, so it is read as Windows-1252. If "{guessed and guessed[0]}" '
        "looks wrong, save it as UTF-8."
    )


def folded(name: str) -> str:
    """A name as people compare it: letter case, spacing and the encoding of accents aside."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
