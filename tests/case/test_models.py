from typing import get_args

from femsets.case.models import MODELS, ModelName


def test_every_model_that_a_case_may_name_has_its_traits():
    assert tuple(MODELS) == get_args(ModelName)
