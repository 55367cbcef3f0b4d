"""The summary's types against real summaries, since `run` casts what it gets from `validation` and from disk."""

import json
from pathlib import Path
from typing import get_args, get_origin, get_type_hints, is_typeddict

import pytest

from femsets.report.summary import Summary

SAVED = sorted(Path(__file__).parents[1].glob("run/saved/*/*/result.json"))


def assert_keys(value, kind):
    """Every table within `value` has the keys that its TypedDict requires, and none that it does not know."""
    if is_typeddict(kind):
        hints = get_type_hints(kind)
        assert kind.__required_keys__ <= value.keys() <= hints.keys(), kind
        for key, item in value.items():
            assert_keys(item, hints[key])
    elif get_origin(kind) in (dict, list):
        for item in value.values() if isinstance(value, dict) else value:
            assert_keys(item, get_args(kind)[-1])
    elif isinstance(value, dict):
        assert_keys(value, next(filter(is_typeddict, get_args(kind))))


def test_a_new_summary_is_a_plain_dict_with_the_typed_keys(both_result, fem_result):
    for result in (both_result, fem_result):
        assert type(result.summary) is dict
        assert_keys(result.summary, Summary)


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.parent.name)
def test_a_saved_summary_has_the_typed_keys(path):
    record = json.loads(path.read_bytes())
    assert_keys({key: value for key, value in record.items() if key not in ("format", "files")}, Summary)
