"""The paper's tables and figures, its theorems, and the benchmarks. They use the public API only."""
