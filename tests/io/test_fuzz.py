"""A seeded, quick part of scripts/results/fuzz_readers.py."""

from itertools import islice

import pytest

from ecgsynth import InputError
from scripts.results.fuzz_readers import TARGETS, outcomes


@pytest.mark.parametrize("target", TARGETS)
def test_a_damaged_file_gives_a_result_or_an_input_error(tmp_path, target):
    refused = 0
    for _, error in islice(outcomes(target, tmp_path, seed=7), 120):
        if error is not None and not isinstance(error, InputError):
            raise error
        refused += error is not None
    assert 0 < refused < 120
