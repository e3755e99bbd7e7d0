"""Calls in, a posterior out: the models that the solver, the report and a fit's errors share."""
