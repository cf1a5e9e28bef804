"""Multi-parameter Tikhonov regularisation with any convex penalties."""
