"""The statistics that rules, checks and bands share."""
