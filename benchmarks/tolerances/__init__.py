"""Designs that must reach a yield: the problems, the peers, and the true yield of a design."""
