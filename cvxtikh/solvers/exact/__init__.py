"""The exact solver, for structures whose Newton matrix can be factorised."""
