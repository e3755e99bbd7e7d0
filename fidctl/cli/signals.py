"""What to do when a signal comes. A command may change it as it goes."""

from dataclasses import dataclass


@dataclass
class OnSignal:
    grace_seconds: float = 1.2
    continue_with: list[str] | None = None  # by default, the same command


on_signal = OnSignal()
