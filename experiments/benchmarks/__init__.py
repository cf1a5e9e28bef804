"""Speed, each figure as a ratio to a peer in the same run: ``python -m experiments.benchmarks``."""
