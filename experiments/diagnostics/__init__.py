"""How often the checks of a fit sound, and how often they should."""
