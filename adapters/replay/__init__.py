"""A historian's record, held against the model and against what pumpd would have done."""
