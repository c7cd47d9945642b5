"""The studies' results, as tables, charts and JSON."""
