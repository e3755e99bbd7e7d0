"""Thin Prefect tasks. The work itself is in `fidctl.campaign` and `fidctl.report`."""
