"""From a text file's bytes, compressed or not and in any encoding, to blocks of whole UTF-8 lines."""

import bz2
import codecs
import gzip
import lzma
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from saepipe.errors import InputError
from saepipe.tables import limits
from saepipe.tables.formats.base import codec_name, decoding

FIRST_BLOCK_BYTES = 1 << 20
BLOCK_BYTES = 16 << 20

_COMPRESSIONS: dict[str, tuple[bytes | tuple[bytes, ...], Callable[..., Any]]] = {
    "gzip": (b"\x1f\x8b", gzip.open),
    "bzip2": (tuple(b"BZh%d1AY" % level for level in range(1, 10)), bz2.open),
    "xz": (b"\xfd7zXZ", lzma.open),
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


class Lines:
    """A file's text. Without a mark or a declared encoding, the first bytes beyond ASCII decide."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        with path.open("rb") as stream:
            start = stream.read(8)
        self.compression = next((name for name, (magic, _) in _COMPRESSIONS.items() if start.startswith(magic)), None)
        with decoding(path, self.compression or "text"), self._open() as stream:
            start = stream.read(512)
        marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
        self.encoding = marked or (encoding and codec_name(path, encoding)) or _unmarked_utf16(start)

    def _open(self) -> Any:
        return _COMPRESSIONS[self.compression][1](self.path, "rb") if self.compression else self.path.open("rb")

    def blocks(self) -> Iterator[bytes]:
        """Each block ends in a line feed, the only line ending left."""
        is_wide = (self.encoding or "").startswith(("utf-16", "utf-32"))
        rest, line = b"", 1
        for chunk in self._wide_chunks() if is_wide else self._chunks():
            text = rest + chunk
            # A carriage return at the very end may be half of a line ending.
            end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
            if not chunk:
                text = text.rstrip(b"\x1a")
                text += b"\n" if text else b""
                end = len(text)
            block, rest = text[:end], text[end:]
            if len(rest) > limits.LINE_BYTES:
                raise InputError(f"{self.path}: row {line} is longer than {limits.LINE_BYTES >> 20} MB. Is it a table?")
            if b"\r" in block:
                block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if b"\0" in block:
                row = line + block.count(b"\n", 0, block.index(0))
                raise InputError(
                    f"{self.path}: row {row} holds binary data. "
                    "The file is damaged, or in a format that cannot be read; export it as CSV or Parquet."
                )
            if block:
                yield block if is_wide or block.isascii() else self._as_utf8(block, line)
            line += block.count(b"\n")

    def _chunks(self) -> Iterator[bytes]:
        """Ends with an empty chunk."""
        with decoding(self.path, self.compression or "text"), self._open() as stream:
            size = FIRST_BLOCK_BYTES
            while chunk := stream.read(size):
                yield chunk
                size = BLOCK_BYTES
        yield b""

    def _wide_chunks(self) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(str(self.encoding))()
        try:
            for chunk in self._chunks():
                if text := decoder.decode(chunk, final=not chunk):
                    yield text.encode()
        except UnicodeError:
            raise InputError(
                f"{self.path} is not valid {self.encoding}: it is truncated, or in another encoding."
            ) from None
        yield b""

    def _as_utf8(self, block: bytes, line: int) -> bytes:
        self.encoding = self.encoding or _guess(block)
        try:
            return block.decode(self.encoding).removeprefix("\ufeff").encode()
        except UnicodeError as error:
            row = line + block.count(b"\n", 0, getattr(error, "start", 0))
            raise InputError(
                f"{self.path}: row {row} is not valid {self.encoding} text. "
                'Save the whole file as UTF-8, or set its encoding, such as encoding = "cp1250".'
            ) from None


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 16:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _guess(block: bytes) -> str:
    """Text in a code page is hardly ever valid UTF-8. Mostly valid text is UTF-8 with a fault, to be reported."""
    text = block.decode(errors="replace")
    invalid = text.count("\ufffd")
    valid = len(text) - len(text.encode("ascii", errors="ignore")) - invalid
    return "utf-8" if 10 * valid >= invalid or invalid == block.count("\ufffd".encode()) else "cp1252"
