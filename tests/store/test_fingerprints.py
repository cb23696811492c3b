"""What a fingerprint must not depend on. Each version of Python compiles classes differently."""

from functools import partial

from helpers import sq

import cfo
from cfo._store.identity.fingerprint import changed_parts, take_fingerprint

MODEL = """
from dataclasses import dataclass
@dataclass
class Beam:
    width: float
def model(x):
    class Load:
        size: float = 3.0
    return Beam(x[0]).width * Load.size
"""


def fingerprint_of(source):
    names = {"__name__": "__main__"}
    exec(compile(source, "model.py", "exec"), names)
    return take_fingerprint({"func": names["model"]})


def test_classes_that_have_only_moved_down_are_no_change():
    first = fingerprint_of(MODEL)
    assert changed_parts(first, fingerprint_of("# a comment\n" + MODEL)) == []
    assert changed_parts(first, fingerprint_of(MODEL.replace("3.0", "4.0"))) == [
        "the code of model"
    ]


def test_our_own_code_is_never_taken_for_the_users():
    parts = take_fingerprint({"func": partial(cfo.minimize, sq)})
    assert [name for name in parts if name.startswith("the code of")] == ["the code of sq"]
