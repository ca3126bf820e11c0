import json

import pytest

from obligor.api.bodies import parse
from obligor.api.problems import BadRequestError
from obligor.errors import InputError

VALUES = [
    *("0", "-0", "-0.0", "1E2", "0.1", "2.2250738585072011e-308", "5e-324", "1e-999", "1e999"),
    *("9007199254740993", "9007199254740993.0", "9" * 400, "0." + "3" * 400, "NaN", "-Infinity"),
    *(
        '"a:b"',
        '"\\ud800"',
        '"\\ud83d\\ude00"',
        '"\\u0000"',
        '"é"',
        "null",
        "true",
        '[1, {"c": 2}]',
    ),
]


@pytest.mark.parametrize("value", VALUES, ids=lambda value: value[:24])
def test_a_value_is_read_as_the_standard_library_reads_it(value):
    text = f'{{"applicant": {{"a": {value}}}, "b": {value}}}'
    assert repr(parse(text.encode())) == repr(json.loads(text))


@pytest.mark.parametrize(
    "text",
    [
        '{"a": 1, "a": 1}',
        '{"a" : 1, "\\u0061" : 2}',
        '{"b": {"a": 1, "a": 2}}',
        '{"a": {"b": 1}, "a": {"b": 1, "c": 2}}',
        '{"b": [{"a": 1, "a": 2}]}',
        '{"b": {"c": {"a": 1, "a": 2}}}',
    ],
)
def test_a_repeated_field_is_refused_wherever_it_stands(text):
    with pytest.raises(InputError, match='"a" stands twice'):
        parse(text.encode())


@pytest.mark.parametrize(
    "value", [b"01", b"1.", b"+1", b"1,", b"nan", b'"\t"', b'"\xff"', b"1}", b"9" * 4301], ids=len
)
def test_what_is_not_strict_json_is_refused(value):
    with pytest.raises(BadRequestError):
        parse(b'{"a": %s}' % value)
