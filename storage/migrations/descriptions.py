"""Read a run's description of any format as one of today's. The folder need not be upgraded."""

from typing import Any

from fidctl import registry
from fidctl.method.endings import NOTHING_FEASIBLE


def as_today(content: dict[str, Any]) -> dict[str, Any]:
    if "settings" not in content:
        return content
    content = content | {"settings": _without_removed_keys(content["settings"], content["solver"])}
    # Up to format 4, the best of the samples and the inherited calls stood apart from the answers.
    if content.get("known_best") and not content.get("answers"):
        content["answers"] = [content["known_best"]]
    # Up to format 4, the reason for an ending had the want of a feasible point in it.
    reason, mark, nearest = (content.get("reason") or "").partition(NOTHING_FEASIBLE)
    return content | {"reason": reason.strip(), "shortfall": mark + nearest} if mark else content


def _without_removed_keys(settings: dict[str, Any], solver: str) -> dict[str, Any]:
    """Up to format 4, `restarts` stood for a scope, and some keys were accepted to no effect."""
    search, control = dict(settings["search"]), dict(settings["control"])
    if search.pop("restarts", False):
        search["scope"] = "global"
    kind = registry.solver_kind(solver)
    if not kind.takes_nomads_settings:
        search |= {"barrier": "extreme", "nomad": {}}
    is_skipping_idle = kind.opening and not settings["blackbox"].get("stream")
    idle = {"looks", "skipping"} if is_skipping_idle else {"looks"}
    control["without"] = [lever for lever in control.get("without", ()) if lever not in idle]
    return settings | {"search": search, "control": control}
