"""A sample of the random mixes of plugins: none may crash, or fail its audit."""

from pathlib import Path

import pytest

import pevframe
from composition import random_mixes
from composition.pair_studies import built_in


def test_every_built_in_plugin_is_drawn():
    drawn = set().union(*(random_mixes.Mix(seed).names for seed in range(40)))
    assert drawn == built_in()


@pytest.mark.slow
@pytest.mark.parametrize("first", range(20, 50, 10))
def test_ten_mixes_end_in_a_true_verdict_and_some_solve(first):
    verdicts = [random_mixes.verdict(seed) for seed in range(first, first + 10)]
    assert verdicts.count("solved") >= 3


@pytest.mark.slow
def test_an_lp_on_which_the_simplex_method_gives_up_is_solved_all_the_same():
    assert pevframe.run(Path(__file__).with_name("no_interior.yaml")).audit["passed"]
