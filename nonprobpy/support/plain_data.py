"""Frames and arrays as data that outlives pandas and NumPy.

A pickle of a frame names pandas' inner classes, which change from version to version. So whatever
belongs to those libraries becomes a tuple (MARK, kind, parts...) of plain Python values:

    an array     the bytes of a .npy file
    a column     the bytes of an Arrow stream, and the name of its type; or else a list
    a frame      its columns, its two indexes and its attrs

All else stays as it is, and so a user's own object is left to pickle.
"""

import io
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

MARK = "<stored>"
_CONTAINERS = (list, tuple, set, frozenset)
_PLAIN = {type(None), bool, int, float, str, bytes}


def packed(value: Any) -> Any:
    if type(value) in _PLAIN:
        return value
    if isinstance(value, dict):
        return {packed(key): packed(entry) for key, entry in value.items()}
    if type(value) in _CONTAINERS:
        return type(value)(map(packed, value))
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        return value.item()
    if parts := _parts_of_container(value) or _parts_of_scalar(value):
        return (MARK, *map(packed, parts))
    return value


def unpacked(value: Any) -> Any:
    if type(value) is dict:
        return {unpacked(key): unpacked(entry) for key, entry in value.items()}
    if type(value) is tuple and value and type(value[0]) is str and value[0] == MARK:
        return _MAKERS[value[1]](*map(unpacked, value[2:]))
    return type(value)(map(unpacked, value)) if type(value) in _CONTAINERS else value


def _parts_of_container(value: Any) -> tuple[Any, ...] | None:
    """The kind, and the arguments of its maker."""
    if isinstance(value, pd.DataFrame):
        columns = [_column(column) for _, column in value.items()]
        return "frame", columns, value.index, value.columns, value.attrs
    if isinstance(value, pd.Series):
        return "series", _column(value), value.index, value.name
    if isinstance(value, pd.RangeIndex):
        return "range", value.start, value.stop, value.step, value.name
    if isinstance(value, pd.MultiIndex):
        return "levels", list(value.levels), list(map(np.asarray, value.codes)), list(value.names)
    if isinstance(value, pd.Index):
        return "index", _column(value), value.name
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return "values", _column(value)
    if type(value).__module__.split(".")[0] in ("polars", "pyarrow") and hasattr(
        value, "to_pandas"
    ):
        if hasattr(value, "columns"):  # It stays without an index, and so is matched by position.
            return "table", _as_arrow(value.to_arrow() if hasattr(value, "to_arrow") else value)
        value = np.asarray(value)
    if not isinstance(value, np.ndarray | np.generic):
        return None
    if value.dtype.hasobject or value.dtype.kind == "T":
        return "objects", value.ravel().tolist(), value.shape
    np.save(file := io.BytesIO(), value, allow_pickle=False)
    return "array" if isinstance(value, np.ndarray) else "scalar", file.getvalue()


def _parts_of_scalar(value: Any) -> tuple[Any, ...] | None:
    if value is pd.NA or value is pd.NaT:
        return "missing", "NA" if value is pd.NA else "NaT"
    if isinstance(value, pd.Timestamp):  # A zone is a class of the standard library, or the user's.
        return "time", value.to_datetime64(), value.tz
    if isinstance(value, pd.Timedelta):
        return "duration", value.to_timedelta64()
    if isinstance(value, pd.Period):
        return "period", str(value), value.freqstr
    if isinstance(value, pd.Interval):
        return "interval", value.left, value.right, value.closed
    if callable(value) and getattr(np, name := getattr(value, "__name__", ""), None) is value:
        return "numpy function", name
    return None


def _column(values: Any) -> dict[str, Any]:
    """With the name of its `type`, and its values as `arrow` or as a `list`; or with its parts."""
    import pyarrow as pa

    dtype = values.dtype
    series = pd.Series(values, dtype=dtype, copy=False)
    if isinstance(dtype, pd.CategoricalDtype):
        codes = _column(series.cat.codes)
        return {"codes": codes, "categories": dtype.categories, "ordered": bool(dtype.ordered)}
    if isinstance(dtype, pd.SparseDtype):
        return {"dense": _column(series.sparse.to_dense()), "fill": dtype.fill_value}
    stored: dict[str, Any] = {"type": _name_of(dtype)}
    # Of objects, only text comes back from Arrow as it was, and with one kind of hole.
    if stored["type"] == "object":
        holes = {type(each): each for each in series[series.isna()]}
        if len(holes) > 1 or pd.api.types.infer_dtype(series) != "string":
            return stored | {"list": series.tolist()}
        stored["hole"] = next(iter(holes.values()), None)
    try:
        return stored | {"arrow": _as_arrow(pa.table({"values": pa.array(series)}))}
    except (pa.ArrowException, TypeError, UnicodeError):  # Such as complex numbers.
        return stored | {"list": series.tolist()}


def _name_of(dtype: Any) -> str:
    if isinstance(dtype, pd.StringDtype):
        return f"string[{dtype.storage}]" if dtype.na_value is pd.NA else "str"
    if isinstance(dtype, pd.DatetimeTZDtype | pd.ArrowDtype):  # Arrow has all of these types.
        return "arrow" if isinstance(dtype, pd.ArrowDtype) else "zoned"
    is_known = isinstance(dtype, np.dtype) or type(dtype).__module__.startswith("pandas")
    return str(dtype) if is_known else "object"


def _as_arrow(table: Any) -> bytes:
    import pyarrow as pa

    with pa.ipc.new_stream(file := io.BytesIO(), table.schema) as stream:
        stream.write_table(table)
    return file.getvalue()


def _table(content: bytes) -> Any:
    import pyarrow as pa

    return pa.ipc.open_stream(content).read_all()


def _series_of(stored: dict[str, Any]) -> pd.Series:
    if "categories" in stored:
        codes = _series_of(stored["codes"])
        return pd.Series(pd.Categorical.from_codes(codes, stored["categories"], stored["ordered"]))
    if "dense" in stored:
        dense = _series_of(stored["dense"])
        return dense.astype(pd.SparseDtype(dense.dtype, stored["fill"]))
    name = stored["type"]
    if name == "str" and pd.Series([""]).dtype == np.object_:  # Before pandas 3, text is objects.
        name, stored = "object", stored | {"hole": np.nan}
    if "list" in stored:
        objects = pd.Series(_objects(stored["list"], -1), dtype=object)
        return objects.infer_objects() if name == "zoned" else objects.astype(name)
    values = _table(stored["arrow"])["values"]
    if name == "object":
        objects = values.to_numpy(zero_copy_only=False).astype(object)
        objects[values.is_null().to_numpy(zero_copy_only=False)] = stored["hole"]
        return pd.Series(objects, dtype=object)
    if name == "zoned":
        return pd.Series(values.to_pandas().array)
    dtype = pd.ArrowDtype(values.type) if name == "arrow" else pd.api.types.pandas_dtype(name)
    if isinstance(dtype, np.dtype):
        return pd.Series(values.to_numpy().astype(dtype))
    return pd.Series(dtype.__from_arrow__(values))


def _objects(values: list[Any], shape: Any) -> Any:
    return np.fromiter(values, object, len(values)).reshape(shape)


def _frame(columns: list[Any], index: pd.Index, names: pd.Index, attrs: Any) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(map(_series_of, columns))), pd.RangeIndex(len(index)))
    frame.index, frame.columns, frame.attrs = index, names, attrs
    return frame


def _named_series(column: dict[str, Any], index: pd.Index, name: Any) -> pd.Series:
    series = _series_of(column).set_axis(index)
    series.name = name
    return series


def _index(column: dict[str, Any], name: Any) -> pd.Index:
    series = _series_of(column)
    return pd.Index(series, dtype=series.dtype, tupleize_cols=False).set_names([name])


def _array(content: bytes) -> Any:
    return np.load(io.BytesIO(content), allow_pickle=False)


_MAKERS: dict[str, Callable[..., Any]] = {
    "frame": _frame,
    "series": _named_series,
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "levels": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "index": _index,
    "values": lambda column: _series_of(column).array,
    "table": _table,
    "objects": _objects,
    "array": _array,
    "scalar": lambda content: _array(content)[()],
    "missing": lambda name: getattr(pd, name),
    "time": lambda utc, zone: pd.Timestamp(utc, tz="UTC").tz_convert(zone),
    "duration": pd.Timedelta,
    "period": pd.Period,
    "interval": pd.Interval,
    "numpy function": lambda name: getattr(np, name),
}
