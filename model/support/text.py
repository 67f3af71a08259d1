"""Text files as people save them."""

import codecs
import re
from pathlib import Path

from ..errors import InputError
from .spelling import meant_path

MAX_BYTES = 256 * 2**20


def read_text(path: Path) -> str:
    """Decode UTF-8, UTF-16 or a Windows code page, with any line ends."""
    try:
        if not path.is_file() and path.exists():
            raise InputError(f"{path}: is not a file")
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_BYTES >> 20} MB")
        raw = path.read_bytes()
    except OSError as error:
        cure = meant_path(path) if isinstance(error, FileNotFoundError) else "check the path"
        raise InputError(f"{path}: cannot be read ({error.strerror}): {cure}") from None
    if raw[:1] == b"\x80" and raw[1:2] < b"\x06":
        raise InputError(f"{path}: is a Python pickle, which could run code: it is not opened")
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        # Numbers and keys are ASCII, so a wrong code page can only garble a title or comment.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file: save it as CSV or plain text")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def plain(text: str) -> str:
    """A user's words, fit for one line of a file that another program will parse."""
    return re.sub(r"[^\w .,+()-]", "_", text, flags=re.ASCII)


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if raw[1:8:2] == bytes(4):
        return "utf-16-le"
    if raw[0:8:2] == bytes(4):
        return "utf-16-be"
    return "utf-8-sig"
