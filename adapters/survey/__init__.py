"""What `pumpd init` and `pumpd check` find out about a model and a site, from a few plain EPANET runs."""
