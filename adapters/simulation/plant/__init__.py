"""A simulated plant: EPANET's hydraulics behind a simulated PLC. Only `server` has a socket."""
