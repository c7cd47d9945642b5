"""Engineers' studies: other encodings and objectives for the one genetic algorithm."""
