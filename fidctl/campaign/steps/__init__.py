"""The three steps on a campaign folder. `pipeline` has their order."""
