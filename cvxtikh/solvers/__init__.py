"""Minimise J for one eta: read the structure, pick a method, certify the answer."""
