"""The description of a run, which keywords, flags and a problem file all spell."""
