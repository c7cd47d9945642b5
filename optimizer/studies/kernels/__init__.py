"""The studies' compiled loops."""
