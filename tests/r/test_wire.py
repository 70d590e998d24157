import struct
import subprocess
import sys

import numpy as np
import pytest

from mixrank import MixRankError
from mixrank.files import r_wire as wire
from mixrank.r import service

HEAD = b"MXRK\x02\x00\x00\x00"


@pytest.mark.parametrize(
    ("value", "content"),
    [
        (None, struct.pack("<ii", 0, 0)),
        (True, struct.pack("<iii", 1, 1, 1)),
        (7, struct.pack("<iii", 2, 1, 7)),
        (2**40, struct.pack("<iid", 3, 1, 2.0**40)),
        (-(2**31), struct.pack("<iid", 3, 1, -(2.0**31))),  # as an R integer this would be NA
        (10**30, struct.pack("<iid", 3, 1, 1e30)),
        (0.1, struct.pack("<iid", 3, 1, 0.1)),
        (np.array(["é", None], dtype=object), struct.pack("<iiii", 4, 2, 2, -1) + "é".encode()),
        ([None], struct.pack("<iiii", 5, 1, 0, 0)),
        ({"a": None}, struct.pack("<iiiii", 6, 1, 4, 1, 1) + b"a" + struct.pack("<ii", 0, 0)),
    ],
)
def test_a_value_has_the_documented_bytes(value, content):
    assert wire.encode(value) == HEAD + content


def test_values_come_back_as_they_went_in():
    value = {"text": "年齢", "numbers": [0.1 + 0.2, 5e-324, 3], "flag": False, "none": None}
    assert wire.unbox(wire.decode(wire.encode(value))) == value


def test_rs_missing_double_does_not_make_numpy_warn():
    doubles = wire.decode(HEAD + struct.pack("<iiQ", 3, 1, 0x7FF00000000007A2))
    with np.errstate(invalid="raise"):
        assert np.isnan(doubles + 1).all()


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (b"MXRK\x01\x00\x00\x00", "Install both from the same source"),
        (HEAD + struct.pack("<ii", 3, 2**30), "cut short"),
    ],
)
def test_a_foreign_message_is_refused(message, words):
    with pytest.raises(MixRankError, match=words):
        wire.decode(message)


def test_any_exception_travels_in_the_reply():
    reply = wire.unbox(wire.decode(service.respond(wire.encode({"action": "unknown"}))))
    assert reply["error"] == "Python failed with KeyError: 'unknown'"


def test_importing_needs_no_rpy2_and_calling_says_how_to_get_it():
    code = "import sys; sys.modules['rpy2'] = None; import mixrank.r; mixrank.r.load()"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "MixRankError: mixrank.r needs rpy2" in done.stderr


@pytest.mark.parametrize(
    ("given", "spelt"),
    [
        (("psu",), "`psu`"),
        (("psu", False), "psu = FALSE"),
        (("freq", 'a "b"'), 'freq = "a \\"b\\""'),
        (("na_values", [8, 9.0]), "na_values = c(8, 9)"),
        (("na_values", []), "na_values = character()"),
        (("na_values", {"age": [99], "my x": ["?"]}), 'na_values = list(age = 99, "my x" = "?")'),
    ],
)
def test_keywords_are_spelt_as_in_r(given, spelt):
    assert service.in_r_syntax(*given) == spelt


def test_a_result_is_described_without_matplotlib():
    code = """
import sys
sys.modules["matplotlib"] = None
import mixrank
from mixrank.r.replies import for_r
from mixrank.reports.figures.count import refits
data = mixrank.datasets.load("lsat7")
model = mixrank.MixRank(data, freq="count")
assert for_r(model.fit("svt"))["figures"]
assert for_r(refits(lambda **options: model.fit("svt", **options)._record))["rows"].size
assert for_r(mixrank.fit_classes(".", data, 2, freq="count"))["figures"]
"""
    subprocess.run([sys.executable, "-c", code], check=True)
