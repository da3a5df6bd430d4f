import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtesi.core.arrays import medians
from rtesi.core.history import HISTORY_S, HOP_S, LARGEST_BATCH, History, Lookahead

RATE_HZ, HOP = 20, 10


@given(st.lists(st.integers(1, 200), min_size=1, max_size=5), st.integers(1, 90), st.integers(1, 40))
def test_each_window_of_a_batch_is_the_one_that_its_turn_would_give(loads, count, most):
    random = np.random.default_rng(0)
    samples, matrix = (random.normal(size=shape).astype(np.float32) for shape in ((HOP * sum(loads), 3), (3, 2)))
    history = History(RATE_HZ, 3)
    for part in np.split(samples, HOP * np.cumsum(loads[:-1], dtype=int)):
        history.load(part, part)
        end = history.samples + len(part)
        while history.samples < end:
            history.advance(HOP, 5)
            stops = range(history.samples, end + 1, HOP)[: most if history.samples >= count else 1]
            expected = np.array([samples[max(0, stop - count) : stop] for stop in stops])
            np.testing.assert_array_equal(history.windows(count, HOP_S, most), expected)
            np.testing.assert_allclose(history.windows(count, HOP_S, most, matrix), expected @ matrix, atol=1e-5)
    np.testing.assert_array_equal(history.stored(), samples[-round(HISTORY_S * RATE_HZ) :])


def test_a_tracker_cannot_change_the_history():
    history = History(RATE_HZ, 1)
    history.load(np.ones((HOP, 1)), np.ones((HOP, 1)))
    history.advance(HOP, 5)
    for samples in (history.stored(), history.raw(), history.windows(HOP, HOP_S, 1)):
        with pytest.raises(ValueError, match="read-only"):
            samples[0] = 0


@given(st.lists(st.tuples(st.sampled_from("aaaaab"), st.integers(1, 3)), max_size=80))
def test_a_result_never_comes_from_another_basis_or_hop(turns):
    ahead, hop = Lookahead(HOP_S), 0
    for basis, hops in turns:
        hop += hops
        assert ahead.take(5 * hop, basis, lambda most, b=basis, h=hop: [(b, h + n) for n in range(most)]) == (
            basis,
            hop,
        )


@pytest.mark.parametrize(
    ("steady_hops", "most_worked", "most_batches"), [(1000, 1000 + LARGEST_BATCH, 40), (1, 4000, 1000)]
)
def test_batches_are_large_only_while_their_basis_lasts(steady_hops, most_worked, most_batches):
    ahead, bases, sizes = Lookahead(HOP_S), [object() for _ in range(1000)], []
    for hop in range(1000):
        ahead.take(5 * hop, bases[hop // steady_hops], lambda most: sizes.append(most) or range(most))
    assert sum(sizes) <= most_worked and len(sizes) <= most_batches


@given(st.integers(1, 9), st.integers(1, 9), st.sampled_from([0, 1, -1]))
def test_medians_are_numpys(rows, columns, axis):
    values = np.random.default_rng(0).normal(size=(rows, columns))
    np.testing.assert_allclose(medians(values, axis), np.median(values, axis))
