"""Methods side by side, over seeds. docs/benchmarks.md has the method."""
