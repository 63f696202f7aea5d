"""Saving and loading."""

import dataclasses
import io
import json
import os
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from saved_results import FIXTURES, MAKERS, PHI, TABLE, Y, saved

import slasso
from slasso._load import RESULTS
from slasso._output.container import VERSION
from slasso._output.schema import Optional, Schema


def edited(content, change):
    """The file with `change` applied to its manifest and its arrays."""
    arrays = dict(np.load(io.BytesIO(content)))
    manifest = json.loads(arrays["manifest"].tobytes())
    change(manifest, arrays)
    arrays["manifest"] = np.frombuffer(json.dumps(manifest).encode(), np.uint8)
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file


@pytest.mark.parametrize("kind", MAKERS)
def test_round_trip_is_identical(kind, tmp_path):
    result = MAKERS[kind].make()
    result.save(tmp_path / "result")
    again = slasso.load(str(tmp_path / "result"))
    predictions = MAKERS[kind].predict
    np.testing.assert_array_equal(predictions(again), predictions(result))
    assert str(again.summary()) == str(result.summary())
    assert os.listdir(tmp_path) == ["result"]
    assert all(a.dtype.kind in "biuf" for a in np.load(tmp_path / "result").values())
    if kind == "path":
        np.testing.assert_array_equal(again.at(0.3).refit().coef, result.at(0.3).refit().coef)


@pytest.mark.parametrize(
    ("kind", "version"),
    [(kind, v) for kind, maker in MAKERS.items() for v in range(maker.since, VERSION + 1)],
)
def test_files_of_every_version_open(kind, version):
    result = slasso.load(FIXTURES / f"v{version}" / f"{kind}.npz")
    expected = np.load(FIXTURES / f"v{version}" / "predictions.npz")[kind]
    np.testing.assert_allclose(MAKERS[kind].predict(result), expected, rtol=1e-9, atol=1e-9)
    assert result.summary().facts["Converged"] and result.plot() is not None


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2020", periods=4, tz="UTC"),
        pd.date_range("2020", periods=4).date,
        pd.period_range("2020-01", periods=4, freq="M"),
        pd.interval_range(0, 4),
        pd.timedelta_range(0, periods=4, freq="1500ms"),
        [1, "1", 2.5, ("é", 2)],
    ],
)
def test_labels_keep_their_type(labels):
    fit = slasso.fit(pd.DataFrame(PHI, columns=labels), Y, 1)
    assert list(slasso.load(io.BytesIO(saved(fit))).params.index) == list(labels)


def schemas_within(kind):
    while isinstance(kind, Optional):
        kind = kind.kind
    if isinstance(kind, Schema):
        yield kind
        for field in kind.fields.values():
            yield from schemas_within(field.kind)


@pytest.mark.parametrize("name", RESULTS)
def test_schemas_leave_out_no_field(name):
    for schema in schemas_within(RESULTS[name]._schema):
        kind = schema.build or RESULTS[schema.name]
        fields = {field.name for field in dataclasses.fields(kind)}
        assert set(schema.attributes) == fields


@pytest.fixture(scope="module")
def content():
    return saved(MAKERS["fit"].make())


@settings(max_examples=200)
@given(share=st.floats(0, 1, exclude_max=True), flip=st.integers(1, 255))
def test_damage_is_an_error_or_harmless(content, share, flip):
    at = int(share * len(content))
    with pytest.raises(ValueError, match="truncated"):
        slasso.load(io.BytesIO(content[:at]))
    try:
        result = slasso.load(
            io.BytesIO(content[:at] + bytes([content[at] ^ flip]) + content[at + 1 :])
        )
    except ValueError:
        return
    np.testing.assert_array_equal(result.coef, slasso.load(io.BytesIO(content)).coef)


def test_foreign_and_newer_files(content, tmp_path):
    np.savez(tmp_path / "other.npz", x=[1])
    for file in (tmp_path / "other.npz", io.BytesIO(pickle.dumps(1))):
        with pytest.raises(ValueError, match="not a slasso file"):
            slasso.load(file)
    with pytest.raises(ValueError, match=r"version 99, newer .* upgrade slasso"):
        slasso.load(edited(content, lambda manifest, _: manifest.update(version=99)))
    with pytest.raises(ValueError, match="type object"):
        slasso.load(edited(content, lambda _, arrays: arrays.update(array0=np.array([{}]))))


def test_each_array_must_fit_the_rest():
    content = saved(MAKERS["path"].make())
    for name in set(np.load(io.BytesIO(content))) - {"manifest"}:
        with pytest.raises(ValueError, match="damaged"):
            slasso.load(edited(content, lambda _, a, name=name: a.update({name: a[name][1:]})))


def test_oversized_files():
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "|u1", "fortran_order": False, "shape": (2**50,)}
    )
    for member in (header.getvalue(), bytes(2**26)):
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("manifest.npy", member)
        with pytest.raises(ValueError, match="oversized"):
            slasso.load(file)


@pytest.mark.parametrize("code", ["open({0!r}, 'w')", "np.save({0!r}, a)", "a.to_csv({0!r})"])
def test_a_formula_from_a_file_runs_no_code(content, code, tmp_path):
    text = f"y ~ {code.format(str(tmp_path / 'ran'))}"

    def change(manifest, _):
        formula = manifest["result"]["Fit"]["problem"]["Problem"]["formula"]["Formula"]
        formula.update(text=text, objects={"dict": {}})

    result = slasso.load(edited(content, change))
    with pytest.raises(ValueError, match="may not run"):
        result.predict(TABLE)
    assert not os.listdir(tmp_path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def disk_full(stream, **arrays):
        stream.write(b"half")
        raise OSError("no space left")

    (tmp_path / "fit.npz").write_bytes(b"old")
    monkeypatch.setattr(np, "savez", disk_full)
    with pytest.raises(OSError, match="no space"):
        MAKERS["fit"].make().save(tmp_path / "fit.npz")
    assert os.listdir(tmp_path) == ["fit.npz"] and (tmp_path / "fit.npz").read_bytes() == b"old"
