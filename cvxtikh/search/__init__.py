"""The iterations that rules share. They see only functions of a vector."""
