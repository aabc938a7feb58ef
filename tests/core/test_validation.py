from dataclasses import replace

import numpy as np
import pytest

from ecgsynth import InputError
from ecgsynth.core.validation import Count, Share, Switch, validated


@validated
class Recipe:
    steps: Count
    dropout: Share = 0.1
    shuffle: Switch = True


def test_values_come_out_as_plain_types():
    recipe = replace(Recipe(steps=2.0), dropout=np.float32(0.5))
    assert (type(recipe.steps), type(recipe.dropout), recipe.dropout) == (int, float, 0.5)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"steps": 0}, "^steps must be at least 1, not 0$"),
        ({"steps": 1.5}, "^steps must be a whole number, not 1.5$"),
        ({"steps": True}, "^steps must be a number, not True$"),
        ({"steps": 1, "dropout": float("nan")}, "^dropout must be .*, not nan$"),
        ({"steps": 1, "shuffle": "no"}, "^shuffle must be true or false, not 'no'$"),
        ({"steps": 1, "dropuot": 0}, "did you mean 'dropout'"),
        ({}, "^steps is missing$"),
    ],
)
def test_a_bad_value_is_named_in_one_line(values, message):
    with pytest.raises(InputError, match=message):
        Recipe(**values)
