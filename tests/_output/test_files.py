"""Saving to paths and streams of every kind."""

import bz2
import errno
import gzip
import io
import lzma
import os
import stat
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from saved_results import PHI, Y

import slasso

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX's pipes and links")


@pytest.fixture(scope="module")
def fit():
    return slasso.fit(PHI, Y, 1)


def assert_holds(file, fit):
    np.testing.assert_array_equal(slasso.load(file).coef, fit.coef)


@pytest.mark.parametrize("opener", [gzip.open, bz2.open, lzma.open, open])
@pytest.mark.parametrize("mode", ["wb", "ab"])
def test_streams_that_cannot_go_back(fit, tmp_path, opener, mode):
    with opener(tmp_path / "fit", mode) as stream:
        fit.save(stream)
    with opener(tmp_path / "fit", "rb") as stream:
        assert_holds(stream, fit)


@posix
def test_a_named_pipe_is_written_and_read(fit, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor() as pool:
        saving = pool.submit(fit.save, pipe)
        assert_holds(pipe, fit)
        saving.result()
    assert stat.S_ISFIFO(pipe.stat().st_mode)


@posix
def test_an_open_descriptor_is_written_through(fit, tmp_path):
    with open(tmp_path / "out", "w+b") as stream:
        fit.save(f"/dev/fd/{stream.fileno()}")
        assert_holds(stream, fit)


@posix
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_links_stay_links_and_the_mode_is_kept(fit, tmp_path, link):
    (tmp_path / "first").touch(0o600)
    link(tmp_path / "first", tmp_path / "second")
    fit.save(tmp_path / "second")
    assert_holds(tmp_path / "first", fit)
    assert (tmp_path / "second").samefile(tmp_path / "first")
    assert stat.S_IMODE((tmp_path / "first").stat().st_mode) == 0o600


def test_a_read_only_file_is_refused(fit, tmp_path):
    (file := tmp_path / "fit.npz").write_bytes(b"old")
    file.chmod(0o444)
    with pytest.raises(PermissionError, match=r"read-only.*fit\.npz"):
        fit.save(file)
    assert file.read_bytes() == b"old"


@pytest.mark.parametrize("name", ["folder", "absent/fit.npz", "file/fit.npz", "x" * 300])
def test_errors_name_the_path_that_was_given(fit, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    os.mkdir("folder")
    (tmp_path / "file").touch()
    with pytest.raises(OSError) as caught:
        fit.save(name)
    assert caught.value.filename == name and ".tmp" not in str(caught.value)
    assert sorted(os.listdir()) == ["file", "folder"]


def test_a_failed_save_leaves_the_old_file(fit, tmp_path, monkeypatch):
    def disk_full(stream, **arrays):
        stream.write(b"half")
        raise OSError(errno.ENOSPC, "no space left")

    (tmp_path / "fit.npz").write_bytes(b"old")
    monkeypatch.setattr(np, "savez", disk_full)
    with pytest.raises(OSError, match=r"no space.*fit\.npz"):
        fit.save(tmp_path / "fit.npz")
    assert os.listdir(tmp_path) == ["fit.npz"] and (tmp_path / "fit.npz").read_bytes() == b"old"


@pytest.mark.parametrize("file", [io.StringIO(), 3, None])
def test_what_is_no_binary_file_is_refused(fit, file):
    with pytest.raises(TypeError, match="path or a binary file"):
        fit.save(file)
