"""One HTML page about a campaign folder."""
