"""All that knows of the folder formats of earlier releases, with a module for each.

`upgrade.py` brings a folder to today's format. What depends on the simulator as it is now cannot be
settled then, so the modules also answer a few questions later.
"""
