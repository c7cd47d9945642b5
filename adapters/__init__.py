"""Everything that touches the outside world: the commands, files, OPC UA, SQLite, HTTP and the simulated plant."""
