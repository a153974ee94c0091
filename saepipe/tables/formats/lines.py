"""A text file, compressed or not, as blocks of whole UTF-8 lines."""

import codecs
import io
from collections.abc import Iterator
from pathlib import Path

from saepipe.decoding import decoded
from saepipe.errors import InputError
from saepipe.tables import limits
from saepipe.tables.formats.base import codec_name, unpacked, wrong_encoding

FIRST_BLOCK_BYTES = 1 << 20
BLOCK_BYTES = 16 << 20


class Lines:
    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        self.encoding = encoding and codec_name(path, encoding)  # else unknown while the text is ASCII

    def blocks(self) -> Iterator[bytes]:
        """Each block ends in a line feed, the only line ending left."""
        decoder, newlines = None, io.IncrementalNewlineDecoder(None, translate=True)
        rest, line = "", 1
        for chunk in self._chunks():
            if not self.encoding and not chunk.isascii() and (found := decoded(chunk)):
                self.encoding = codecs.lookup(found.encoding).name
            decoder = decoder or (codecs.getincrementaldecoder(self.encoding)() if self.encoding else None)
            try:
                text = decoder.decode(chunk, not chunk) if decoder else chunk.decode()
            except UnicodeError as error:
                row = line + chunk.count(b"\n", 0, getattr(error, "start", 0))
                raise wrong_encoding(f"{self.path}: row {row}", self.encoding) from None
            text = rest + newlines.decode(text, not chunk)
            if not chunk and (text := text.rstrip("\x1a")):
                text += "\n"
            if "\0" in text:
                row = line + text.count("\n", 0, text.index("\0"))
                raise InputError(
                    f"{self.path}: row {row} holds binary data. The file is truncated or damaged, or in a format that "
                    'cannot be read; export it as CSV or Parquet. For UTF-16 with no mark, set encoding = "utf-16-le".'
                )
            end = text.rfind("\n") + 1
            block, rest = text[:end], text[end:]
            if len(rest) > limits.LINE_BYTES:
                raise InputError(f"{self.path}: row {line} is longer than {limits.LINE_BYTES >> 20} MB. Is it a table?")
            if block:
                yield block.removeprefix("\ufeff").encode()
            line += block.count("\n")

    def _chunks(self) -> Iterator[bytes]:
        """Each ends between two characters, and the last is empty."""
        with unpacked(self.path, "text") as stream:
            size = FIRST_BLOCK_BYTES
            while chunk := stream.read(size - size % 4):
                while chunk[-1] > 127 and len(chunk) < size + 1000 and (more := stream.read(4)):
                    chunk += more
                yield chunk
                size = BLOCK_BYTES
        yield b""
