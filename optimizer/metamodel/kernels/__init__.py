"""The compiled loops that play a schedule on the tables."""
