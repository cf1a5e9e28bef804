"""Problems that are not convex, solved as a sequence of convex models."""
