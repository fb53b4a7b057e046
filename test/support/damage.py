"""Seeded property tests of parsers, with cut and altered files.

For a deeper sweep, in which kernels also check their indices, set `DET3D_DAMAGE_DEPTH=20
NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(mktemp -d)` and run `pytest -k damage`.
"""

import os
import random
import re
import signal
import tracemalloc
import warnings
from contextlib import contextmanager

import pytest

from det3d_core.errors import Det3dError

_DEPTH = int(os.environ.get("DET3D_DAMAGE_DEPTH", "1"))
_HANG_CPU_SECONDS = 30
_PATCHES = [b"\xff" * 4, b"\xff" * 8, b"\xff\xff\xff\x7f", bytes(4), bytes(8), b"999999999", b"-"]
_WORDS = [
    *b'0 -1 0.5 1e-320 1e39 -1e308 1e999 nan NaN -inf null true x "x" "" [] {} [1] [[]]'.split(),
    *(b"", b"999999999", b"9" * 19, b"9" * 400, b"\0", "²".encode(), "é".encode("cp1252")),
]
_WORD = re.compile(rb'"[^"\n]*"|[\w.+-]+')
_GROUP = re.compile(rb"\[[^][]*\]|\{[^{}]*\}")


def check_damage(path, read, *, rounds=40, max_bytes=50e6):
    """Damage the file `path` in `rounds` ways, call `read()` on each, and then restore it.

    `read` has to return or raise a `Det3dError`, without a numeric warning, a hang, or more than
    `max_bytes` from Python and NumPy. It should assert whatever must hold for any result.
    Returns the errors' messages.
    """
    content = path.read_bytes()
    read()  # The intact file must be readable. This also keeps imports and compiling out of limits.
    messages = []
    for seed in range(rounds * _DEPTH):
        path.write_bytes(damaged(content, random.Random(f"{path.name} {seed}")))
        try:
            with warnings.catch_warnings(), _cpu_limit():
                warnings.simplefilter("error", RuntimeWarning)
                peak = peak_bytes(lambda: messages.extend(_refusal(read)))
            assert peak < max_bytes, f"{peak / 1e6:.0f} MB were allocated"
        except Exception as error:
            raise AssertionError(f"Round {seed} left {path} as it failed: {error!r}") from error
    path.write_bytes(content)
    return messages


def damaged(content, rng):
    """Return `content` cut or altered in up to three places. Text mostly keeps its syntax."""
    is_text = b"\0" not in content[:100]
    changes = [_cut, _patch, _patch, _flip] + is_text * [*6 * [_reword], _regroup, _reline]
    for _ in range(rng.choice([1, 1, 1, 2, 3])):
        content = rng.choice(changes)(content, rng) if content else content
    return content


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _refusal(read):
    try:
        read()
    except Det3dError as error:
        return [str(error)]
    return []


@contextmanager
def _cpu_limit():
    # pytest's failure is no `Exception`, so a reader cannot take it for a damaged file.
    previous = signal.signal(signal.SIGPROF, lambda *_: pytest.fail("The reader hangs"))
    signal.setitimer(signal.ITIMER_PROF, _HANG_CPU_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)


def _place(content, rng):
    # Most fields that give a length or a count sit near one end of a file.
    near = rng.randrange(min(len(content), 400))
    return rng.choice([near, len(content) - 1 - near, rng.randrange(len(content))])


def _cut(content, rng):
    return content[: 0 if rng.random() < 0.1 else _place(content, rng)]


def _patch(content, rng):
    start, patch = _place(content, rng), rng.choice([*_PATCHES, rng.randbytes(4)])
    return content[:start] + patch + content[start + len(patch) :]


def _flip(content, rng):
    result = bytearray(content)
    result[_place(content, rng)] ^= 1 << rng.randrange(8)
    return bytes(result)


def _reword(content, rng, pattern=_WORD):
    # Zeros mark the end of a text header.
    found = list(pattern.finditer(content.partition(b"\0")[0]))
    if not found:
        return _patch(content, rng)
    start, end = rng.choice(rng.choice([found, found[:40]])).span()
    return content[:start] + rng.choice([*_WORDS, rng.choice(found)[0]]) + content[end:]


def _regroup(content, rng):
    return _reword(content, rng, _GROUP)


def _reline(content, rng):
    lines = content.splitlines(keepends=True)
    index = content[: _place(content, rng)].count(b"\n")
    lines[index : index + 1] = rng.choice([0, 2]) * lines[index : index + 1]
    return b"".join(lines)
