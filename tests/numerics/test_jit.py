from wassertest.numerics import jit


def double(x):
    return 2 * x


def test_numbas_internals_are_still_those_that_the_cache_needs():
    assert type(jit.kernel(double)._cache).__name__ == "TolerantCache"
