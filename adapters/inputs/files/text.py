"""Find and read a text file, whatever it was saved with."""

import codecs
import stat
import unicodedata
from pathlib import Path

from optimizer.system.errors import InputError

MEGABYTE = 1_000_000
LARGEST_MODEL = 200 * MEGABYTE
LARGEST_CSV = 50 * MEGABYTE
LARGEST_HISTORY = 300 * MEGABYTE
LARGEST_SITE_FILE = 10 * MEGABYTE

_MARKS = (  # UTF-32 comes first, since its byte order mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF", b"{\\rtf")
_DOS_END = "\x1a"


def read_bytes(path: Path, largest: int) -> bytes:
    try:
        found = path.stat()
        if not stat.S_ISREG(found.st_mode):
            raise InputError(f"{path}: this is not a plain file; name the file itself")
        if found.st_size > largest:
            raise InputError(
                f"{path}: {found.st_size / MEGABYTE:,.1f} MB is over the limit of {largest // MEGABYTE} MB "
                "for this kind of file; check that it is the right one, or cut it down"
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None


def read_text(path: Path, largest: int = LARGEST_MODEL) -> str:
    return as_text(read_bytes(path, largest), path)


def as_text(data: bytes, path: Path) -> str:
    """Give a file's text plain line ends and composed accents, so that ids from different files compare equal."""
    text = _decode(data).rstrip("\0" + _DOS_END).replace("\ufeff", "")
    if data.startswith(_NOT_TEXT) or "\0" in text:
        raise InputError(f"{path}: this is not a text file; export or save it as plain text (.inp, .toml or .csv)")
    if not text.strip():
        raise InputError(f"{path}: the file is empty; check that it was saved or copied in full")
    return unicodedata.normalize("NFC", text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"))


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    sample = data[:2000]
    for encoding, high_bytes in (("utf-16-le", sample[1::2]), ("utf-16-be", sample[::2])):
        if high_bytes.count(0) > len(sample) / 3:
            return data.decode(encoding, "replace")
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Decode line by line, since a file that two editors have touched can mix UTF-8 and Windows-1252.
        return "".join(map(_decode_line, data.splitlines(keepends=True)))


def _decode_line(line: bytes) -> str:
    for encoding in ("utf-8", "cp1252"):
        try:
            return line.decode(encoding)
        except UnicodeDecodeError:
            continue
    return line.decode("latin-1")  # keeps ids distinct where Windows-1252 has no character


def find_file(folder: Path, name: str, key: str) -> Path:
    """Find the file that a site file's key names. As on Windows, backslashes and any letter case are accepted."""
    path = folder
    try:
        for part in Path(name.replace("\\", "/")).parts:
            if not (path / part).exists() and path.is_dir():
                alike = [entry.name for entry in path.iterdir() if _folded(entry.name) == _folded(part)]
                part = alike[0] if len(alike) == 1 else part
            path /= part
        if path.is_file():
            return path
    except OSError as error:
        raise InputError(f"{key}: {path} cannot be read ({error.strerror}); check the path") from None
    raise InputError(f"{key}: there is no file {path}; the path is relative to the site file")


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
