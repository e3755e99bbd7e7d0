"""Solvers: functions that take a `fidctl.Search` and propose points."""
