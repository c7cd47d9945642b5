"""What to do now: the supervisor, the safety gate and the cycle. Time and I/O are passed in."""
