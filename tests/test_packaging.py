"""The source distribution holds what its own tests and Makefile use."""

from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def test_manifest_lists_the_files_that_tests_read(monkeypatch):
    listed = pytest.importorskip("setuptools.command.egg_info").FileList()
    monkeypatch.chdir(ROOT)
    for line in Path("MANIFEST.in").read_text().splitlines():
        if not line.startswith("#"):
            listed.process_template_line(line)
    needed = {
        file
        for folder in ("tests", "docs", "vignettes", "examples", "benchmarks")
        for file in Path(folder).rglob("*.*")
        if not {"__pycache__", "_build"} & set(file.parts)
    }
    assert needed - set(map(Path, listed.files)) == set()
