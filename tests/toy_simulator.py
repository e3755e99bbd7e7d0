"""A quick, deterministic simulator for the tests: toy_simulator.py INPUT FIDELITY [stream].

It logs each start and each finished call beside itself. A hidden file `.mode` there makes it
misbehave, as a licence server might: that is no edit of the simulator.
"""

import os
import sys
import time

HERE = os.path.dirname(os.path.abspath(__file__))


def outputs(x, fidelity):
    a, b, n = x
    fits = a + b - 9
    if fits > 0:
        return [1e20, fits, 1e20, 1e20, 0.001]
    mass = 2 * a + b + 0.5 * n
    return [mass, fits, 4 - a * b, 6 - a * n - 2 * (1 - fidelity), fidelity**2]


def log(name, text):
    with open(os.path.join(HERE, name), "a") as file:
        file.write(text + "\n")


def mode():
    try:
        with open(os.path.join(HERE, ".mode")) as file:
            return file.read().split()
    except FileNotFoundError:
        return [""]


def starts():
    with open(os.path.join(HERE, "started.log")) as file:
        return len(file.readlines())


def simulate(x, fidelity):
    x = [float(value) for value in x]
    log("started.log", str(os.getpid()))
    kind, *numbers = mode()
    if kind == "sleep":
        time.sleep(float(numbers[0]))
    if kind == "held-after" and starts() > int(numbers[0]):
        log("held.log", str(os.getpid()))
        while mode()[0] == kind:
            time.sleep(0.02)
    if kind == "broken":
        sys.exit("licence server is down")
    if kind == "breaks-after" and starts() > int(numbers[0]):
        sys.exit("licence server is down")
    if kind == "crashes-below" and x[1] < float(numbers[0]):
        sys.exit("mesh is tangled")
    log("calls.log", f"{x} {fidelity}")
    return outputs(x, fidelity)


def stream(x, top):
    for fidelity in (0.1, 0.5, 1.0):
        if fidelity <= top:
            yield fidelity, simulate(x, fidelity)


if __name__ == "__main__":
    with open(sys.argv[1]) as point_file:
        point = point_file.read().split()
    if sys.argv[3:] == ["stream"]:
        for level, values in stream(point, float(sys.argv[2])):
            print(level, *values, flush=True)
    else:
        print(*simulate(point, float(sys.argv[2])))
