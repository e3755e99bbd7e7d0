"""NOMAD in a process of its own, which only proposes points.

PyNomad keeps its random state between runs, takes over SIGINT, swallows exceptions, and answers
bad input with a segmentation fault. A fresh process contains all of that.
"""

import ctypes
import os
import sys
from multiprocessing.connection import Connection
from typing import Any

import PyNomad


def main(connection: "Connection[Any, Any]") -> None:
    start, parameters, in_blocks = connection.recv()

    def evaluate(points: list[Any]) -> list[int]:
        try:
            ctypes.CDLL(None).fflush(None)  # so that the parent sees NOMAD's warnings now
            connection.send([[p.get_coord(i) for i in range(p.size())] for p in points])
            answers = connection.recv()
        except (EOFError, OSError):
            os._exit(1)
        for point, answer in zip(points, answers, strict=True):
            if answer is not None:
                point.setBBO(" ".join(map(repr, answer)).encode())
        return [int(answer is not None) for answer in answers]

    def one(point: Any) -> int:
        return evaluate([point])[0]

    def block(points: Any) -> list[int]:
        return evaluate([points.get_x(k) for k in range(points.size())])

    PyNomad.optimize(block if in_blocks else one, start, [], [], parameters)
    connection.send("done")


if __name__ == "__main__":
    main(Connection(int(sys.argv[1])))
