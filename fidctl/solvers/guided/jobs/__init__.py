"""What a search aims at, and how it finishes: one objective, a fit, or a front."""
