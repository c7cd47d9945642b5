"""One planning problem: its prices and limits, the order of its arrays, and the verdict on a run."""
