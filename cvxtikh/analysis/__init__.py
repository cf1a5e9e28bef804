"""From a description to a report: description/, then data/, setup/ (the model), fit/ and output/."""
