"""What has changed since the folder was last used, and which run goes on from there."""
