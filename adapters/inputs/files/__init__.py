"""Readers of text, TOML and CSV that accept the encodings, dates and numbers that users' programs write."""
