"""Reading data files, the table of units, and the stored result. Nothing here knows a model or a rule."""
