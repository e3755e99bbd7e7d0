"""Send a list of designs through the controller, in order."""

from fidctl.method.search import Search


def solve(search: Search) -> None:
    search.evaluate(search.options.points)
