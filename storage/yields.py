"""A design's yield in words: what is estimated, what was run, and what is not shown."""

import math
from dataclasses import asdict
from typing import Any

from fidctl.method.scatter import CONFIDENCE, Count, Loss, Yield, interval_text, percent

SIMULATOR_FAILS = "the simulator fails"


def wanted_text(min_yield: float) -> str:
    return f"{100 * min_yield:.10g}%"


def loss_name(loss: Loss) -> str:
    name = loss.output or SIMULATOR_FAILS
    return f"{name}, most in {loss.scenario}" if loss.scenario else name


def loss_text(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.1 else f"{share:.0%}"


def estimate_text(found: Yield) -> str:
    if found.low == 0 and found.high == 1:
        return "Its yield cannot be estimated yet."
    return (
        f"Its yield is estimated at {percent(found.estimate)} ({CONFIDENCE:.0%} interval: "
        f"{interval_text(found.low, found.high)}), from models of the calls."
    )


def claim_text(found: Yield | None, min_yield: float) -> str:
    wanted = wanted_text(min_yield)
    if not (found and found.reaches(min_yield)):
        return f"The yield of {wanted} is not shown."
    return f"That reaches the {wanted} asked. Only the nominal design and single parts were run."


def basis_text(found: Yield) -> str:
    """What the estimate rests on, and what that could have missed."""
    if not found.challenge:
        return (
            "It rests on the models alone: both tails of each scatter have not all been run at "
            "this design, so a failure that the models do not know could be of any size."
        )
    alone, together = map(loss_text, (found.challenge.alone, found.challenge.together))
    checked = "at the likeliest failures, " if found.checks is not None else ""
    if together == alone:
        return (
            f"It rests on the models and on full calls {checked}in both tails of each scatter, "
            f"which could have missed a failure of up to {alone} of parts."
        )
    return (
        f"It rests on the models and on full calls {checked}in both tails of each scatter and at "
        f"random parts of a wider one, which could have missed a failure of up to {alone} of parts "
        f"that one scatter causes, or of about {together} that several cause together."
    )


def count_text(count: Count, found: Yield | None, min_yield: float | None) -> str:
    said = (
        f"Counted by real calls: {count.passed} of {count.parts} random parts passed "
        f"({CONFIDENCE:.0%} interval: {interval_text(count.low, count.high)})."
    )
    if found and (count.high < found.low or count.low > found.high):
        said += " That contradicts the models' estimate, so rely on the count."
    if not min_yield:
        return said
    wanted = wanted_text(min_yield)
    if count.high < min_yield:
        return f"{said} The design falls short of {wanted}."
    if count.low >= min_yield:
        return f"{said} That shows {wanted} by itself."
    least = math.ceil(math.log((1 - CONFIDENCE) / 2) / math.log(min_yield))
    needs = f", which takes at least {least} parts" if least > count.parts else ""
    return f"{said} That neither refutes {wanted} nor shows it{needs}."


def sentences(found: Yield | None, min_yield: float | None) -> list[str]:
    said = [estimate_text(found), *found.doubts] if found else []
    if found and (found.low, found.high) != (0, 1):
        said.append(basis_text(found))
    return [*said, claim_text(found, min_yield)] if min_yield else said


def yield_json(found: Yield | None, min_yield: float | None) -> dict[str, Any]:
    return {
        "estimated_yield": found and found.estimate,
        "yield_interval": found and [found.low, found.high],
        "yield_shown": bool(found and found.reaches(min_yield)) if min_yield else None,
        "yield_losses": [asdict(loss) for loss in found.losses] if found else [],
        "yield_scatters": found.scatters if found else {},
    }
