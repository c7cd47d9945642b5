"""One module for each command. Each has a `register(app)` and imports heavy libraries only when it runs."""
