import numpy as np
import pytest

from femsets.case import load_case
from femsets.training.build import prepare


@pytest.fixture
def case_from(tmp_path):
    def load(text, overrides=()):
        path = tmp_path / "case.toml"
        path.write_text(text, encoding="utf-8")
        return load_case(path, overrides)

    return load


@pytest.fixture
def loss_of():
    return lambda case: prepare(case.problem, case.network, case.training, np.random.default_rng(0))
