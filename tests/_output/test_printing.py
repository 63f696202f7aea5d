"""Results and warnings print where the output is not UTF-8."""

import contextlib
import io

import pandas as pd
import pytest
from saved_results import MAKERS, PHI, Y

import slasso
from slasso._text import spelled


def narrow(encoding):
    return io.TextIOWrapper(io.BytesIO(), encoding, newline="", write_through=True)


def printed(value, encoding):
    with contextlib.redirect_stdout(narrow(encoding)) as stream:
        print(value)
    return stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("kind", MAKERS)
def test_every_result_prints_in_ascii(kind):
    result = MAKERS[kind].make()
    for value in (result, [result], getattr(result, "law", None)):
        assert printed(value, "ascii") == spelled(f"{value}\n")
    assert printed(result.summary(), "ascii") == f"{result.summary()}\n"


def test_a_summary_suits_a_file_of_any_encoding():
    summary = slasso.cv(PHI, PHI[:, 0], [0.2, 0.4]).summary()
    assert "the best α" in " ".join(summary.notes) and "the best α" in summary._repr_html_()
    assert b"the best alpha" in str(summary).encode("ascii")


def test_names_are_escaped_only_where_they_must_be():
    summary = slasso.fit(pd.DataFrame(PHI, columns=["été", "温", "ύψος", "α"]), Y, 0).summary()
    for encoding, names in [
        ("utf-8", ["été", "温", "ύψος", "α"]),
        ("cp1252", ["été", r"\u6e29", r"\u03cd\u03c8\u03bf\u03c2", "alpha"]),
    ]:
        rows = [
            line for line in printed(summary, encoding).splitlines() if line.split()[0] in names
        ]
        assert len(rows) == 4 and len(set(map(len, rows))) == 1


def test_warnings_are_spelled_out():
    with contextlib.redirect_stderr(narrow("cp1252")), pytest.warns(match="tol or lambda$"):
        slasso.fit(PHI, Y, 0.01, max_iter=1, tol=1e-300)


def test_spelling():
    assert (
        spelled("Σ λ_j·θ² ≤ ½, a → b, in λόγος")
        == "Sigma lambda_j*theta^2 <= 1/2, a -> b, in λόγος"
    )
