"""Send a list of designs through the controller, in order."""

from fidctl.method.search import Search


def solve(search: Search) -> str:
    search.evaluate(search.options.points)
    return "Every listed point has been tried."
