"""The tables and figures of the paper, and its theorems checked: ``python -m experiments.paper``."""
