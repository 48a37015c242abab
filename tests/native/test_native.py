"""Compiled functions give what Python gives."""

import importlib
import math
import sys
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_splithorizon.native import compiled

OFFSET = 3


class Pair(NamedTuple):
    flags: np.ndarray
    scale: float


def ordered(a, b):
    if a > b:
        a, b = b, a
    return a, b


@compiled
def everything(pair, table, out, x, k):
    low, high = ordered(x, pair.scale)
    total, count = 0.0, 0
    for i in range(len(table) - 1, -1, -1):
        row = table[i]
        if not pair.flags[i] or math.isnan(row[0]):
            continue
        for j in range(1, table.shape[1]):
            if low < row[j] <= high and j != k:
                break
            count += row[j] > 0
            total -= max(row[j], low, 0) / (1 + abs(row[j]))
        out[i] = min(total, math.inf) if count & 1 else -count
    while k > OFFSET:
        k = (k >> 1) + k % 2 - k // 7
    return total + int(high) + (k << 2)


@given(st.integers(0, 2**32 - 1), st.floats(-2, 2), st.integers(0, 1000))
def test_every_construct_agrees_with_python(seed, x, k):
    random = np.random.default_rng(seed)
    table, pair = random.normal(size=(6, 4)), Pair(random.random(6) < 0.7, 0.5)
    table[2, 0] = np.nan
    ours, theirs = np.zeros((2, 6))
    assert everything(pair, table, ours, x, k) == everything.__wrapped__(pair, table, theirs, x, k)
    assert ours.tolist() == theirs.tolist()


def test_what_cannot_be_compiled_is_refused():
    @compiled
    def allocates(n):
        return [n]

    @compiled
    def truncates(x):
        n = 0
        n += x

    with pytest.raises(TypeError, match=r"`\[n\]` cannot be compiled"):
        allocates(1)
    with pytest.raises(TypeError, match="does not fit"):
        truncates(0.5)
    with pytest.raises(TypeError, match="contiguous"):
        truncates(np.zeros(4)[::2])


def test_kept_code_survives_a_read_only_install_damage_and_an_edit(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("LOCALAPPDATA", str(tmp_path / "cache"))
    (tmp_path / "__pycache__").write_text("a file, so that nothing can be written there")

    def run(factor):
        source = "from pyomo_splithorizon.native import compiled\n@compiled\ndef f(x):\n"
        (tmp_path / "a_loop.py").write_text(f"{source}    return {factor} * x\n")
        sys.modules.pop("a_loop", None)
        importlib.invalidate_caches()
        return importlib.import_module("a_loop").f(2.0)

    assert run(3) == 6
    (kept,) = (tmp_path / "cache").rglob("*.o")
    kept.write_bytes(kept.read_bytes()[:-40])
    assert run(3) == 6
    assert run(40) == 80
