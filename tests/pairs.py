"""One small problem, to which any feature can be added. Its simulator gives every output."""

import numpy as np

TIMES = np.linspace(0, 1, 6)


def simulate(x, fidelity, load=4.0, seed=None):
    a, b = float(x[0]), float(x[1])
    noise = 0.0 if seed is None else np.random.default_rng(seed).normal(0, 1e-3)
    return {
        "mass": a + b + noise,
        "stress": load / (a * b) - 0.02 * (1 - fidelity) + noise,
        "sway": 1 / a,
        "modes": [a, b],
        "curve": (a + b * TIMES).tolist(),
    }


def stream(x, top, **conditions):
    for fidelity in (0.3, 1.0):
        if fidelity <= top:
            yield fidelity, simulate(x, fidelity, **conditions)


def _stream(campaign):
    campaign["blackbox"] |= {"function": "pairs.py:stream", "stream": True, "fidelities": [0.3, 1]}


def _analyses(campaign):
    function = {"function": campaign["blackbox"].pop("function")}
    campaign["analyses"] = {"strength": function, "stiffness": function}
    campaign["outputs"].append({"name": "sway", "type": "constraint", "upper": 1})
    for output in campaign["outputs"]:
        if "expression" not in output:
            output["analysis"] = "stiffness" if output["name"] == "sway" else "strength"


def _fit(campaign):
    campaign["outputs"][0] = {"name": "curve", "type": "fit", "data": (4 + 3 * TIMES).tolist()}


def _front(campaign):
    campaign["outputs"].append({"name": "slender", "type": "objective", "expression": "stress"})


def _vector(campaign):
    campaign["outputs"].append({"name": "modes", "type": "constraint", "size": 2, "upper": 7})


def _choices(campaign):
    campaign["variables"].append({"name": "paint", "choices": ["red", "blue"], "start": "red"})


def _yield(campaign):
    campaign["variables"][1]["scatter"] = "1%"
    campaign["search"] |= {"min_yield": 0.9}


def _scenarios(campaign):
    campaign["scenarios"] = [{"name": "calm", "load": 2.0}, {"name": "gale", "load": 4.0}]
    if (first := campaign["outputs"][0])["type"] == "fit":
        first["data"] = dict.fromkeys(["calm", "gale"], first["data"])


def _asking(campaign):
    for program in (campaign["blackbox"], *campaign.get("analyses", {}).values()):
        program.pop("function", None)


def _setting(section, **keys):
    return lambda campaign: campaign.setdefault(section, {}).update(keys)


# Each adds its feature to a campaign. They are applied in this order.
FEATURES = {
    "fidelities": _setting("blackbox", fidelities=[0.3, 1]),
    "stream": _stream,
    "noise": _setting("blackbox", noisy=True),
    "cap": _setting("control", cap=1000),
    "results": _setting("sampling", results="results.csv"),
    "fit": _fit,
    "front": _front,
    "vector": _vector,
    "integer": lambda campaign: campaign["variables"][0].update(type="integer"),
    "choices": _choices,
    "equality": lambda campaign: campaign.update(constraints=["a + b == 8"]),
    "scatter": lambda campaign: campaign["variables"][1].update(scatter="1%"),
    "yield": _yield,
    "workers": _setting("search", workers=2),
    "nomad": _setting("search", solver="nomad"),
    "scenarios": _scenarios,
    "analyses": _analyses,
    "target": _setting("search", target=0.01),
    "cluster": _setting("cluster", address="tcp://127.0.0.1:1", search=True),
    "asking": _asking,
}


def campaign_with(features):
    campaign = {
        "variables": [
            {"name": "a", "lower": 1, "upper": 8, "start": 5},
            {"name": "b", "lower": 1, "upper": 8, "start": 3},
        ],
        "outputs": [
            {"name": "mass", "type": "objective"},
            {"name": "stress", "type": "constraint", "upper": 1},
        ],
        "blackbox": {"function": "pairs.py:simulate"},
        "search": {"max_evaluations": 6},
    }
    for name, add in FEATURES.items():
        if name in features:
            add(campaign)
    return campaign
