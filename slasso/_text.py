"""Text that prints where the output is not UTF-8, as redirected output on Windows is not."""

import re
import sys
import unicodedata
from typing import Any

_SIGNS = {
    "→": "->",
    "←": "<-",
    "↔": "<->",
    "−": "-",
    "–": "-",
    "—": "-",
    "±": "+/-",
    "×": "x",
    "·": "*",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "≠": "!=",
    "½": "1/2",
    "²": "^2",
    "√": "sqrt ",
    "∞": "inf",
    "…": "...",
    "⟨": "<",
    "⟩": ">",
    "λ": "lambda",  # which Unicode spells otherwise
}
# Within a word, a Greek letter is part of a name of the user's.
_SYMBOL = re.compile(f"(?<![Α-ώ])[Α-ΡΣ-Ωα-ρσ-ω](?![Α-ώ])|[{''.join(_SIGNS).replace('λ', '')}]")


def spelled(text: str) -> str:
    """`text` with its mathematical symbols in ASCII, as in "lambda <= 1/2"."""
    return _SYMBOL.sub(lambda match: _spelling(match[0]), text)


def printable(text: str, stream: Any = None) -> str:
    """`text`, spelled and then escaped if `stream`, or else standard output, cannot encode it."""
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return spelled(text).encode(encoding, "backslashreplace").decode(encoding)
    return text


def _spelling(symbol: str) -> str:
    if symbol in _SIGNS:
        return _SIGNS[symbol]
    name = unicodedata.name(symbol).split()[-1]
    return name.capitalize() if symbol.isupper() else name.lower()
