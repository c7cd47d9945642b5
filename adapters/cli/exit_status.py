"""The exit statuses that scripts can rely on. Success is 0."""

FAILED = 1  # the daemon does not answer, or the demo's search kept failing
BAD_INPUT = 2
NO_FEASIBLE_PLAN = 3
