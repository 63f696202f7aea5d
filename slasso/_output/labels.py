"""Labels that JSON lacks, such as dates, as plain values and back."""

import datetime
import re
from typing import Any

import numpy as np

from slasso._input.frames import is_pandas

KINDS = ("date", "time", "duration", "interval", "period")

_DURATION = re.compile(r"P(-?\d+)DT(\d+)H(\d+)M(\d+)(?:\.(\d{1,9}))?S")
_NANOSECONDS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9}


def to_plain(label: Any) -> tuple[str, Any]:
    """A label's kind and content. One that would not load as it was is refused."""
    try:
        kind, content = _parts(label)
        again = from_plain(kind, content)
        is_kept = again is label or again == label  # NaT equals nothing
    except (ValueError, OverflowError):
        is_kept = False
    if not is_kept:
        raise TypeError(
            f"the label {label!r} cannot be saved; use text, numbers, ordinary dates or tuples "
            "of them"
        )
    return kind, content


def from_plain(kind: str, content: Any) -> Any:
    """The label of one of the `KINDS`."""
    if kind == "date":
        return datetime.date.fromisoformat(content)
    import pandas as pd

    if kind == "interval":
        return pd.Interval(*content)
    if kind == "period":
        text, frequency = content
        return pd.Period(str(text), str(frequency))
    return pd.Timestamp(str(content)) if kind == "time" else _duration(str(content))


def _parts(label: Any) -> tuple[str, Any]:
    if is_pandas(label, "Interval"):
        return "interval", (label.left, label.right, label.closed)
    if is_pandas(label, "Period"):
        return "period", (str(label), label.freqstr)
    if isinstance(label, datetime.datetime):
        return "time", label.isoformat()
    if isinstance(label, datetime.date):
        return "date", label.isoformat()
    if isinstance(label, datetime.timedelta):
        import pandas as pd

        return "duration", pd.Timedelta(label).isoformat()
    raise ValueError("there is no such kind of label")


def _duration(text: str) -> Any:
    """Read ISO text in the finest unit that holds it. pandas' own parser stops at 292 years."""
    import pandas as pd

    if not (match := _DURATION.fullmatch(text)):
        raise ValueError(f"{text!r} is no duration")
    days, hours, minutes, seconds = map(int, match.groups()[:4])
    total = (((days * 24 + hours) * 60 + minutes) * 60 + seconds) * 10**9
    total += int((match[5] or "").ljust(9, "0"))
    for unit, size in _NANOSECONDS.items():
        if abs(total // size) <= np.iinfo(np.int64).max:
            return pd.Timedelta(np.array(total // size, dtype=f"m8[{unit}]")[()])
    raise ValueError(f"the duration {text!r} is too long")
