"""Takes the values of Python keywords. One may be a column of household data, which no message may show."""

from collections.abc import Collection, Mapping
from typing import Any

from saepipe.errors import InputError

# More items than this are a column of a table. A percentile curve or a range of lines may be long.
_MOST_ITEMS = 20
_LONG_LISTS = {"indicators": 200, "poverty_line": 100, "area_means": 1000, "missing_values": 1000}
_LONG_LISTS |= {"gates": 100, "accept": 100, "period_order": 100, "of": 30, "among": 30}
_LONG_LISTS |= {"replicate_weights": 2000, "replicate_scales": 2000, "calibrated_to": 200}
_MOST_IN_SERIES = 8
_MOST_KEYS = 50
_TYPE_NAMES = {"dict": "table", "tuple": "list", "str": "long text", "ndarray": "NumPy array"}


def plain(key: str, value: Any) -> Any:
    """`value` with NumPy's numbers and arrays as Python's. A column's values, in place of its name, are refused."""
    if isinstance(value, Mapping):
        _refuse_if(len(value) > _MOST_KEYS, key, value)
        return {str(name): plain(key if key == "missing_values" else str(name), item) for name, item in value.items()}
    shape = getattr(value, "shape", None)
    if isinstance(shape, tuple) and shape:
        is_series = type(value).__name__ == "Series"
        most = _MOST_IN_SERIES if is_series else _LONG_LISTS.get(key, _MOST_ITEMS)
        _refuse_if(len(shape) > 1 or shape[0] > most, key, value)
        return [plain(key, item) for item in (value.to_numpy() if is_series else value)]
    if hasattr(value, "tolist"):
        return float(str(value)) if str(getattr(value, "dtype", "")) == "float32" else value.tolist()
    if isinstance(value, Collection) and not isinstance(value, str | bytes):
        _refuse_if(len(value) > _LONG_LISTS.get(key, _MOST_ITEMS), key, value)
    return [plain(key, item) for item in value] if isinstance(value, list | tuple) else value


def _refuse_if(is_data: bool, key: str, value: Any) -> None:
    if is_data:
        raise InputError(
            f"{key} was given {shown(value)} that seems to hold data. It takes a setting or the name of a column. "
            "Put the values in a column of the table, and give its name."
        )


def shown(value: Any) -> str:
    """A single short setting as it was written, and anything else by its type alone."""
    if value is None or isinstance(value, int | float) or (isinstance(value, str) and len(value) <= 80):
        return repr(value)
    return f"a {_TYPE_NAMES.get(type(value).__name__, type(value).__name__)}"
