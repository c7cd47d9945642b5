"""How the work is run: compiling the inner loops, threads, and the budget of time or evaluations."""
