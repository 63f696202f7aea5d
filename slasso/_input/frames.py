"""Tables of other libraries as pandas tables, so that the rest of the package knows one kind."""

import sys
from typing import Any

# The key in a converted table's `attrs` which says that its row numbers are not labels.
_BY_POSITION = "slasso.by_position"

_FOREIGN = {
    "polars": ("DataFrame", "LazyFrame", "Series"),
    "pyarrow": ("Table", "RecordBatch", "ChunkedArray", "Array"),
}


def as_pandas(value: Any) -> Any:
    """Return a polars or Arrow table or series as a pandas one, and anything else unchanged.

    Names, nulls, categories, dates and time zones are kept. These libraries do not label rows,
    so `has_row_labels` is False for the result, whose rows are to be matched by position.
    """
    if not any(_is_from(library, value, kinds) for library, kinds in _FOREIGN.items()):
        return value
    import narwhals as nw
    import pandas as pd

    if _is_from("pyarrow", value, ("Table", "RecordBatch")) and _stores_an_index(value):
        return value.to_pandas(date_as_object=False)
    table = nw.from_native(_in_memory(value), eager_only=True, allow_series=True)
    if isinstance(table, nw.Series):
        result = _column(table).rename(table.name or None)
    else:
        result = pd.DataFrame({name: _column(table[name]) for name in table.columns})
    result.attrs[_BY_POSITION] = True
    return result


def square_labelled(value: Any) -> Any:
    """As `as_pandas`, for a square matrix: rows without labels take those of the columns.

    A polars or Arrow table may instead hold the rows' labels in one more column, its first.
    """
    table = as_pandas(value)
    if not is_pandas(table, "DataFrame") or has_row_labels(table):
        return table
    if table.shape[1] == len(table) + 1:
        table = table.set_index(table.columns[0])
    elif table.shape[1] == len(table):
        table = table.set_axis(table.columns, axis=0)
    table.attrs = {}
    return table


def is_pandas(value: object, *kinds: str) -> bool:
    """Whether `value` is a Series or DataFrame (or one of `kinds`), without importing pandas."""
    return _is_from("pandas", value, kinds or ("Series", "DataFrame"))


def has_row_labels(value: Any) -> bool:
    """Whether `value` is a pandas object whose index came from the user."""
    return is_pandas(value) and not value.attrs.get(_BY_POSITION, False)


def _is_from(library: str, value: object, kinds: tuple[str, ...]) -> bool:
    module = sys.modules.get(library)
    return module is not None and any(isinstance(value, getattr(module, kind)) for kind in kinds)


def _stores_an_index(table: Any) -> bool:
    """Whether an Arrow table was made from pandas and keeps that index among its columns."""
    levels = (table.schema.pandas_metadata or {}).get("index_columns", [])
    return any(level in table.column_names for level in levels)


def _in_memory(value: Any) -> Any:
    """The same data as one of the types that narwhals reads eagerly."""
    if _is_from("polars", value, ("LazyFrame",)):
        return value.collect()
    if _is_from("pyarrow", value, ("RecordBatch",)):
        return sys.modules["pyarrow"].Table.from_batches([value])
    if _is_from("pyarrow", value, ("Array",)):
        return sys.modules["pyarrow"].chunked_array([value])
    return value


def _column(series: Any) -> Any:
    """Convert a narwhals series. polars' own `to_pandas` is avoided, as it needs pyarrow."""
    import narwhals as nw
    import pandas as pd

    dtype = series.dtype
    if dtype == nw.Enum:
        return pd.Series(pd.Categorical(series.to_list(), dtype.categories, ordered=True))
    if dtype == nw.Categorical:
        if series.implementation.is_pyarrow():
            return series.to_native().to_pandas()  # Only Arrow knows its dictionary's order.
        return pd.Series(series.to_list(), dtype="category")
    if dtype == nw.Datetime and dtype.time_zone:
        utc = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return pd.Series(utc.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    if dtype in (nw.Decimal, nw.Int128, nw.UInt128):
        series = series.cast(nw.Float64)
    elif (dtype.is_integer() or dtype == nw.Boolean) and series.null_count():
        return pd.Series(series.to_list(), dtype="boolean" if dtype == nw.Boolean else str(dtype))
    elif dtype.is_nested():
        return pd.Series(series.to_list(), dtype=object)
    return pd.Series(series.to_numpy())
