"""Which columns of an Arrow schema are categoricals. Polars gives one whose levels are numbers as plain numbers.

The schema is a FlatBuffer. The field numbers below are those of Arrow's Schema.fbs, Message.fbs and File.fbs.
"""

import base64
import json
import os
import struct
from collections.abc import Mapping
from pathlib import Path

_MESSAGE_HEADER, _FOOTER_SCHEMA, _SCHEMA_FIELDS, _FIELD_NAME, _FIELD_DICTIONARY = 2, 1, 1, 0, 4
_CONTINUATION = b"\xff\xff\xff\xff"
_TRAILER = struct.Struct("<i6s")  # the footer's length, and ARROW1


def categoricals_in_parquet(metadata: Mapping[str, str]) -> set[str]:
    """fastparquet stores no Arrow schema, but only the account that pandas gives of the columns."""
    if "ARROW:schema" in metadata:
        return categoricals_in_stream(base64.b64decode(metadata["ARROW:schema"]))
    columns = json.loads(metadata.get("pandas", "{}")).get("columns", ())
    return {str(column["name"]) for column in columns if column.get("pandas_type") == "categorical"}


def categoricals_in_stream(data: bytes) -> set[str]:
    return _dictionaries(data, 8 if data.startswith(_CONTINUATION) else 4, _MESSAGE_HEADER)


def categoricals_in_file(path: Path) -> set[str]:
    with path.open("rb") as stream:
        stream.seek(-_TRAILER.size, os.SEEK_END)
        length, _ = _TRAILER.unpack(stream.read())
        stream.seek(-_TRAILER.size - length, os.SEEK_END)
        return _dictionaries(stream.read(length), 0, _FOOTER_SCHEMA)


def _dictionaries(data: bytes, root: int, schema_field: int) -> set[str]:
    def integer(place: int, kind: str = "<i") -> int:
        return struct.unpack_from(kind, data, place)[0]

    def follow(place: int) -> int:
        return place + integer(place)

    def member(table: int, field: int) -> int:
        """Where a table's field points, or 0 if it is absent."""
        layout, entry = table - integer(table), 4 + 2 * field
        offset = integer(layout + entry, "<H") if entry < integer(layout, "<H") else 0
        return follow(table + offset) if offset else 0

    vector = member(member(follow(root), schema_field), _SCHEMA_FIELDS)
    fields = (follow(vector + 4 + 4 * place) for place in range(integer(vector) if vector else 0))
    names = (member(field, _FIELD_NAME) for field in fields if member(field, _FIELD_DICTIONARY))
    return {data[name + 4 : name + 4 + integer(name)].decode() for name in names if name}
