"""Rules that choose eta, one a file. They see only `Model`."""
