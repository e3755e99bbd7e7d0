"""A point that takes many calls: one in each scenario, by each analysis."""
