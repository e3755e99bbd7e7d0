"""Policies: how far up the fidelities each trial point climbs."""
