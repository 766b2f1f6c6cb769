"""The one place where text files become lines, in whatever encoding people saved them."""

import codecs
import io
from collections.abc import Iterator
from pathlib import Path

from gpufd._utils.errors import BadFile

MAX_LINE = 2**20  # characters
MAX_SIDECAR_BYTES = 2**25

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Word processors' spaces and minus signs, marks left by joining files, and DOS's end of file.
PLAIN = str.maketrans(
    {"\xa0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": "", "\u200b": "", "\x1a": ""}
)


def _encoding(head: bytes) -> str:
    for mark, encoding in MARKS.items():
        if head.startswith(mark):
            return encoding
    if head.count(0) > len(head) / 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"  # only names can come out wrong: digits are the same in every code page
    return "utf-8"


def line_blocks(path: Path) -> Iterator[list[str]]:
    """The file's lines, without their ends, about a million characters at a time."""
    with path.open("rb") as raw:
        encoding = _encoding(raw.read(2**16))
        raw.seek(0)
        with io.TextIOWrapper(raw, encoding, errors="replace") as file:
            while text := file.read(MAX_LINE):
                text += (rest := file.readline(MAX_LINE))
                if len(rest) == MAX_LINE:
                    problem = f"a line is over {MAX_LINE:,} characters long"
                    raise BadFile(
                        path, f"{problem}: save one sample per line, one channel per column"
                    )
                plain = text if text.isascii() and "\x1a" not in text else text.translate(PLAIN)
                yield plain.removesuffix("\n").split("\n")


def sidecar_lines(path: Path) -> list[str]:
    """All the lines of a file of annotations or settings."""
    if not path.is_file():
        raise BadFile(path, "there is no such file, or it is a pipe or device: check the path")
    if path.stat().st_size > MAX_SIDECAR_BYTES:
        raise BadFile(
            path, "it is over 32 MiB, the limit for such a file: check that it is the right one"
        )
    return [line for block in line_blocks(path) for line in block]
