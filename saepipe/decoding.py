"""Bytes into text, for tables and configs alike."""

from charset_normalizer import CharsetMatch, from_bytes


def decoded(data: bytes, code_page: str = "cp1252") -> CharsetMatch | None:
    """By its byte-order mark, or as the first of ASCII, UTF-8 and the code page in which it is valid."""
    # The library scores samples as prose, and can then prefer cp1252 for a valid UTF-8 table. So it gets no samples.
    encodings = ["ascii", "utf_8", code_page, "utf_16", "utf_32"]
    return from_bytes(data, cp_isolation=encodings, steps=1, chunk_size=0, preemptive_behaviour=False).best()
