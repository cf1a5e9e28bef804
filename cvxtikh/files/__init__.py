"""Files in and out: data files, problem files and results."""
