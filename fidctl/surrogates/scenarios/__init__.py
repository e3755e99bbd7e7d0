"""The same models, with an axis of scenarios: each is a common trend plus a deviation."""
