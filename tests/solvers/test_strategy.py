import pytest

from lrtan_sparse.parallel.patterns import separator_size
from lrtan_sparse.solvers import strategy
from tests.models import heat, opened, oscillators


@pytest.mark.parametrize(("cells", "dimension"), [(500, 1), (60, 2), (20, 3)])
def test_the_separator_of_a_grid_is_about_one_of_its_planes(cells, dimension):
    plane = (cells - 1) ** (dimension - 1)
    assert plane <= separator_size(heat(cells, dimension).A) <= 2 * plane


@pytest.mark.parametrize(
    ("make", "iterative", "reason"),
    [
        (lambda: heat(12, 3), False, "small"),
        (lambda: heat(20_000), False, "times as fast"),
        (lambda: heat(26, 3), True, "times as fast"),
        (lambda: heat(26, 3, wind=2000), False, "like diffusion"),
        (lambda: oscillators(6000), False, "like diffusion"),
    ],
    ids=["small", "thin", "three_dimensional", "convective", "mechanical"],
)
def test_auto_chooses_by_the_model_and_says_why(make, iterative, reason, engine):
    with opened(make(), engine, method="auto") as system:
        choice = system.solver.choices[True]
    assert choice.iterative == iterative
    assert reason in str(choice)


def test_auto_iterates_where_factors_would_not_fit(monkeypatch):
    monkeypatch.setattr(strategy, "_memory_per_rank", lambda ranks: 1e5)
    with opened(heat(20_000), method="auto") as system:
        assert "iterative, since factors would take" in str(system.solver.choices[True])
