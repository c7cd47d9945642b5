"""The hybrid genetic algorithm and the encoding of pump schedules."""
