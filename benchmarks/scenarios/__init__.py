"""Designs that must hold in many scenarios, on third-party simulators."""
