"""The wide bench: public problems whose calls cost nothing. docs/benchmarks.md has the method."""
