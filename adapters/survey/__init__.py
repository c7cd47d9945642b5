"""A first look at a model: the trial runs behind `pumpd init` and `pumpd check`."""
