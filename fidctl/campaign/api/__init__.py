"""The Python interface: `minimize`, its arguments and its result."""
