"""The compiled inner loop of the search. Nothing here allocates: callers hand in every array."""
