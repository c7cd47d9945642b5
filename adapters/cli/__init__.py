"""The command line. Slow libraries are imported inside functions, so that `--help` answers at once."""
