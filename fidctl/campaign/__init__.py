"""From a campaign file to a finished run, without Prefect."""
