"""A module for each command, and one for all of the operator's. `adapters.cli.app` lists them."""
