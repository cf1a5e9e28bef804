"""The learning of the noise from the data near a fit, which `auto` and `reml` share."""
