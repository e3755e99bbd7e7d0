"""Simulators behind the `Blackbox` interface: commands and Python functions."""
