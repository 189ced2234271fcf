import numpy as np

from robustnet.array_cache import ArrayCache


def test_equal_numbers_are_computed_once_whatever_the_sign_of_zero():
    cache = ArrayCache()
    assert cache.get(np.array([0.0, 1.0]), lambda: "first") == "first"
    assert cache.get(np.array([-0.0, 1.0]), lambda: "second") == "first"
    assert cache.get(np.array([1.0, 0.0]), lambda: "third") == "third"


def test_a_full_cache_starts_afresh_and_keeps_the_newest():
    cache = ArrayCache(most=2)
    for number in range(4):
        assert cache.get(np.array([number]), lambda number=number: number) == number
    assert [np.array([number]) in cache for number in range(4)] == [False, False, False, True]
