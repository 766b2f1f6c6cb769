"""The one place where text files become lines, in whatever encoding people saved them."""

import codecs
import io
from collections.abc import Generator
from contextlib import closing
from pathlib import Path

from gpufd._readers.formats import workbooks
from gpufd._utils.errors import BadFile

BLOCK_CHARACTERS = 2**20
MAX_LINE = 2**25  # characters
MAX_SIDECAR_BYTES = 2**25
SAVE_AS_COLUMNS = "save one sample per line, one channel per column"

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
DOS_END_OF_FILE = "\x1a"
# Word processors' spaces and minus signs, and the marks that joining files leaves behind.
TO_PLAIN_TEXT = str.maketrans(
    {"\xa0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": "", "\u200b": "", DOS_END_OF_FILE: ""}
)


def _detect_encoding(head: bytes) -> str:
    """Return the encoding that a file's first bytes suggest."""
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    if head.count(0) > len(head) / 3:  # in UTF-16, every other byte of ASCII text is zero
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"  # only names can come out wrong: digits are the same in every code page
    return "utf-8"


def read_line_blocks(path: Path, sheet: str | None = None) -> Generator[list[str], None, None]:
    """Yield a file's lines, without their ends, about a million characters at a time.

    Those of a workbook are the rows of its `sheet`, or else of its first table.
    """
    if workbooks.is_workbook(path):
        with closing(workbooks.read_line_blocks(path, sheet)) as blocks:
            for block in blocks:
                yield [line if line.isascii() else line.translate(TO_PLAIN_TEXT) for line in block]
        return
    with path.open("rb") as raw:
        encoding = _detect_encoding(raw.read(2**16))
        raw.seek(0)
        with io.TextIOWrapper(raw, encoding, errors="replace") as file:
            while text := file.read(BLOCK_CHARACTERS):
                rest_of_line = file.readline(MAX_LINE)
                if len(rest_of_line) == MAX_LINE:
                    problem = f"a line is over {MAX_LINE:,} characters long"
                    raise BadFile(path, f"{problem}: {SAVE_AS_COLUMNS}")
                text += rest_of_line
                if not text.isascii() or DOS_END_OF_FILE in text:
                    text = text.translate(TO_PLAIN_TEXT)
                yield text.removesuffix("\n").split("\n")


def read_sidecar_lines(path: Path) -> list[str]:
    """Read all the lines of a small file, such as one of annotations or settings."""
    if not path.is_file():
        raise BadFile(path, "there is no such file, or it is a pipe or device: check the path")
    if path.stat().st_size > MAX_SIDECAR_BYTES:
        problem = "it is over 32 MiB, the limit for such a file"
        raise BadFile(path, f"{problem}: check that it is the right one")
    return [line for block in read_line_blocks(path) for line in block]
