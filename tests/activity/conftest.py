from pathlib import Path

import pytest

from femsets.activity.example import example_csv
from femsets.activity.sheets import read_sheet


@pytest.fixture
def mixtures_of(tmp_path):
    """Reads the text of a CSV file."""

    def read(text, measured=False):
        path = tmp_path / "mixtures.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_sheet(path, measured).mixtures

    return read


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    path = tmp_path_factory.mktemp("activity") / "example.csv"
    path.write_text(example_csv(), encoding="utf-8")
    return read_sheet(path, measured=True).mixtures


@pytest.fixture
def saved():
    """A model of format 1, which every later version must read. Never make it again."""
    return Path(__file__).parent / "saved" / "format-1"
