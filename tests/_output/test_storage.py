"""Saving and loading."""

import dataclasses
import datetime
import io
import os
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from saved_results import FIXTURES, MAKERS, PHI, Y, edited, saved

import slasso
from slasso._load import RESULTS
from slasso._output.schema import Optional, Schema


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
    "file",
    sorted(file for kind in MAKERS for file in FIXTURES.glob(f"v*/{kind}.npz")),
    ids=lambda file: f"{file.stem}-{file.parent.name}",
)
def test_files_of_every_version_open(file):
    result, kind = slasso.load(file), file.stem
    expected = np.load(file.parent / "predictions.npz")[kind]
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
        pd.to_timedelta([-1, 1, 10**9 + 10, -(10**18)]),
        pd.Index(np.array([1, -(10**17), 10**17 + 1, 0], "m8[us]")),
        pd.Index([datetime.timedelta(days=k * 200_000) for k in range(-1, 3)], dtype=object),
        pd.Index([datetime.datetime(year, 1, 1) for year in (1, 900, 2400, 9999)], dtype=object),
        [1, "1", 2.5, ("é", 2)],
    ],
)
def test_labels_keep_their_type(labels):
    fit = slasso.fit(pd.DataFrame(PHI, columns=labels), Y, 1)
    assert list(slasso.load(io.BytesIO(saved(fit))).params.index) == list(labels)


@pytest.mark.parametrize(
    "label", [datetime.timedelta.max, pd.Timestamp(np.datetime64("12000-01-01", "s")), 1j]
)
def test_a_label_that_would_not_load_is_not_saved(label):
    fit = slasso.fit(pd.DataFrame(PHI, columns=pd.Index([label, *"abc"], dtype=object)), Y, 1)
    with pytest.raises(TypeError, match="cannot be saved"):
        saved(fit)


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


def test_a_damaged_header_is_a_value_error(content):
    """With the checksum made good, so that the header's parser sees the damage."""
    source = zipfile.ZipFile(io.BytesIO(content))
    header = source.read("array0.npy")
    for at in range(header.index(b"}") + 1):
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w") as archive:
            for name in source.namelist():
                damaged = header[:at] + b"[" + header[at + 1 :]
                archive.writestr(name, damaged if name == "array0.npy" else source.read(name))
        if at not in (6, 7):  # the version of the .npy format, which is not used
            with pytest.raises(ValueError, match="damaged"):
                slasso.load(file)


def problem_of(manifest):
    return manifest["result"]["Path"]["problem"]["Problem"]


@pytest.mark.parametrize(
    ("part", "values", "message"),
    [
        (1, np.zeros(96, dtype=int), "repeated entries"),
        (1, np.arange(96), "must be from 0 to 23"),
        (1, np.arange(96.0) % 24, "must have the type"),
        (2, np.array([0, 90, 48, 72, 0]), "disordered"),
        (0, np.full(96, np.nan), "finite"),
    ],
)
def test_what_the_kernel_assumes_of_a_sparse_design_is_checked(part, values, message):
    def change(manifest, arrays):
        arrays[problem_of(manifest)["Phi"]["csc"][part]["array"]] = values

    with pytest.raises(ValueError, match=f"Problem.Phi: .*{message}"):
        slasso.load(edited(saved(MAKERS["path"].make()), change))


def test_a_file_cannot_ask_for_endless_sweeps():
    content = saved(MAKERS["path"].make())
    path = slasso.load(edited(content, lambda m, _: problem_of(m).update(max_iter=10**30)))
    assert path._problem.max_iter == 100_000 and path.at(0.3).converged


def test_a_vanishing_penalty_factor_does_not_hang():
    """Its λ_max overflows, and a non-convex `at` walks down from there."""
    options = {"lambdas": [1], "penalty": "minimum"}
    tiny, zero = (slasso.path(PHI, Y, penalty_factor=[f, 1, 1, 1], **options) for f in (5e-324, 0))
    loaded = slasso.load(io.BytesIO(saved(tiny)))
    np.testing.assert_allclose(loaded.at(0.3).coef, zero.at(0.3).coef, atol=1e-6)


def test_version_1_files_can_be_saved_again():
    for kind, maker in MAKERS.items():
        if maker.since == 1:
            old = slasso.load(FIXTURES / "v1" / f"{kind}.npz")
            again = slasso.load(io.BytesIO(saved(old)))
            np.testing.assert_array_equal(maker.predict(again), maker.predict(old))
            assert str(again.summary()) == str(old.summary())
