"""Mutate saved files at random: each must give a working result or a ValueError.

SLASSO_MUTANTS sets how many mutants are made of each file; `make sanitize` asks for a thousand.
"""

import contextlib
import copy
import faulthandler
import functools
import os
import random
import sys
import warnings

import numpy as np
import pytest
from saved_results import FIXTURES, MAKERS, edited, saved

import slasso

MUTANTS = int(os.environ.get("SLASSO_MUTANTS", "25"))
HANG = 120  # seconds; a mutant takes milliseconds
FLOATS = [0.0, -1.0, 0.5, 1.0, 5e-324, 1e-300, 1e150, 1e308, -1e308, np.inf, -np.inf, np.nan]
INTEGERS = [0, 1, -1, 2, 7, 255, 2**31, 2**62, -(2**63)]
WORDS = ["", "binomial", "poisson", "gaussian", "product", "adaptive", "posterior", "dates", "auc"]
VALUES = [*FLOATS, *INTEGERS, 10**400, *WORDS, None, True, False, [], [[]], {}, {"dict": {}}]
CODE = ["a", "site", "k", "day", "(", ")", "**", "*", ":", ",", ".", "9", "10**9", "'", "C", "-1"]


def places(node):
    """Every (container, key) within a JSON value."""
    keys = node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
    for key in keys:
        yield node, key
        yield from places(node[key])


def mutate_manifest(rng, manifest):
    everywhere = list(places(manifest))
    node, key = rng.choice(everywhere)
    alike = [other[k] for other, k in everywhere if type(other[k]) is type(node[key])]
    alike += [value for value in VALUES if type(value) is type(node[key])]
    if rng.random() < 0.1:
        del node[key]
    else:
        node[key] = copy.deepcopy(rng.choice(rng.choice([VALUES, alike, alike])))


def mutate_formula(rng, manifest):
    for node, key in places(manifest):
        if key == "text" and isinstance(text := node[key], str):
            at = rng.randrange(len(text) + 1)
            node[key] = text[:at] + rng.choice(CODE) + text[at + rng.randrange(3) :]


def mutate_entries(rng, array):
    array = array.copy()
    if array.size:
        value = rng.choice([*(FLOATS if array.dtype.kind == "f" else INTEGERS), *array.flat[:3]])
        where = rng.choice([slice(None), slice(None, None, 2), rng.randrange(array.size)])
        array.flat[where] = np.array(value).astype(array.dtype)
    return array


def mutate_array(rng, array):
    if rng.random() < 0.7:
        return mutate_entries(rng, array)
    dtype = rng.choice(["?", "u1", "i4", "u8", "f2", "f4", ">f8", ">i8"])
    array = np.atleast_1d(array)
    forms = [array[1:], array[:0], array[::-1], array.T, array[None], array.ravel(), array.sum()]
    return np.asarray(rng.choice([*forms, np.asfortranarray(array), array.astype(dtype)]))


def mutate(rng, manifest, arrays):
    for _ in range(rng.choice([1, 1, 2, 3])):
        dice = rng.random()
        if dice < 0.35:
            mutate_manifest(rng, manifest)
        elif dice < 0.5 and "Formula" in str(manifest):
            mutate_formula(rng, manifest)
        else:
            name = rng.choice(sorted(arrays))
            arrays[name] = mutate_array(rng, arrays[name])


def uses(result, maker):
    """What a user might do with a result, whatever its kind."""
    yield from (result.__repr__, lambda: str(result.summary()), lambda: maker.predict(result))
    yield lambda: saved(result)
    for name in ("refit", "select", "sets", "edges", "undecided"):
        if hasattr(result, name):
            yield getattr(result, name)
    if hasattr(result, "at"):
        yield from (lambda: result.at(0.37).refit(), lambda: result.at(0.0))
    if hasattr(result, "one_se"):
        yield from (result.best.refit, result.one_se.refit)


def works(file, maker):
    """Whether the file loads. Any error but a ValueError escapes."""
    try:
        result = slasso.load(file)
    except ValueError:
        return False
    for use in uses(result, maker):
        with contextlib.suppress(ValueError):
            use()
    return True


@pytest.mark.parametrize(
    ("kind", "version"),
    [(kind, "current") for kind in MAKERS] + [(k, "v1") for k in MAKERS if MAKERS[k].since == 1],
)
def test_every_mutant_works_or_is_refused(kind, version):
    maker = MAKERS[kind]
    content = (FIXTURES / "v1" / f"{kind}.npz").read_bytes() if version == "v1" else None
    content = content or saved(maker.make())
    loaded = 0
    for seed in range(MUTANTS):
        change = functools.partial(mutate, random.Random(f"{kind} {version} {seed}"))
        faulthandler.dump_traceback_later(HANG, exit=True, file=sys.__stderr__)
        try:
            with warnings.catch_warnings(action="ignore"):
                loaded += works(edited(content, change), maker)
        except Exception as error:
            error.add_note(f"mutant {seed}")
            raise
        finally:
            faulthandler.cancel_dump_traceback_later()
    assert 0 < loaded < MUTANTS


def test_every_kind_of_result_has_a_maker():
    from slasso._load import RESULTS

    files = (FIXTURES / f"v{maker.since}" / f"{kind}.npz" for kind, maker in MAKERS.items())
    assert {type(slasso.load(file)) for file in files} == set(RESULTS.values())
