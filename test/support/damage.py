"""Cut and altered files, for property tests."""

import tracemalloc

from hypothesis import strategies as st

# Most fields that give a length or a count sit near one end of a file.
_PLACES = st.one_of(st.integers(0, 400), st.integers(-400, -1), st.integers(0, 10**6))
_PATCHES = st.one_of(
    st.sampled_from([b"\xff" * 4, b"\xff" * 8, b"\xff\xff\xff\x7f", bytes(4), b"999999999", b"-"]),
    st.binary(min_size=1, max_size=4),
)
damages = st.tuples(st.lists(st.tuples(_PLACES, _PATCHES), max_size=3), st.none() | _PLACES)


def damaged(content, damage):
    patches, cut = damage
    result = bytearray(content)
    for place, patch in patches:
        start = place % len(content)
        result[start : start + len(patch)] = patch
    return bytes(result if cut is None else result[: cut % len(content)])


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
