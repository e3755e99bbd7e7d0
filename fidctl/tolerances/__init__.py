"""Parts as they are built: their yield by the models, the calls that narrow it, and a design."""
