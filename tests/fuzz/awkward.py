"""A mutation for text. Changed bytes mostly break the syntax, and so never reach our own checks."""

import re

_SCALAR = re.compile(rb'"[^"\n]*"|(?<=>)[^<>\s]+|-?\b\d[\d.e_-]*|true|false')
_CONTAINER = re.compile(rb"\[[^][]*\]|\{[^{}]*\}")
_AWKWARD = [
    *b"0 -1 1 2 4 255 4096 65536 0.5 1e-320 1e-5 1e6 1e308 -1e308 1e999".split(),
    *b"nan inf NaN Infinity".split(),
    *b'true false null [] {} [[]] [{}] [1,2] [[1,2,3]] ["n0"] ["n0","n0"] 1979-05-27'.split(),
    *rb'"" "\ud800" "\u0000" "a\nb" "\u0085" "1" "nan" "1e999" "TQ" "NetworkCollection"'.split(),
    b"9" * 400,
    b'" "',
    b'"' + b"x" * 300 + b'"',
]


def swap_a_value(data, random):
    """Put an awkward value, or another of the text's own, in the place of one."""
    values = list((_SCALAR if random.random() < 0.85 else _CONTAINER).finditer(data))
    if not values:
        return data
    old = random.choice(values)
    new = random.choice(_AWKWARD) if random.random() < 0.7 else random.choice(values)[0]
    return data[: old.start()] + new + data[old.end() :]
