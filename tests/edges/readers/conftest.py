import warnings

import pytest

from sildor_geo._labelled.messages import SildorWarning


@pytest.fixture
def write(tmp_path):
    """Write a synthetic file from lines of text, or from bytes."""

    def write_file(*lines, name="synthetic.csv", encoding="utf-8"):
        path = tmp_path / name
        raw = isinstance(lines[0], bytes)
        path.write_bytes(lines[0] if raw else "".join(f"{x}\n" for x in lines).encode(encoding))
        return path

    return write_file


@pytest.fixture
def warned():
    """Call a reader that must issue exactly one warning; give its result and the message."""

    def call(reader, path, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = reader(path, **options)
        assert [w.category for w in caught] == [SildorWarning]
        return result, str(caught[0].message)

    return call
