"""How close each rule comes to the oracle: ``python -m experiments.rules``."""
