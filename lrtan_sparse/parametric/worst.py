"""Finding the parameter values with the largest error, without computing every error again."""

from collections.abc import Callable, Iterable

from lrtan_sparse.parametric.box import Values


def worst_values(
    errors: dict[Values, float],
    outdated: Iterable[Values],
    error_at: Callable[[Values], float],
    goal: float,
) -> Values:
    """Errors mostly fall as a basis grows, so only those that look worst are brought up to date.

    Where the goal seems to be met, all are.
    """
    left = list(outdated)
    while left:
        worst = max(errors, key=errors.__getitem__)
        if worst not in left and errors[worst] > goal:
            break
        left.remove(values := max(left, key=errors.__getitem__))
        errors[values] = error_at(values)
    return max(errors, key=errors.__getitem__)
