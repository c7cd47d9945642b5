"""A simulated plant: real hydraulics behind a PLC. Only `server` has a socket."""
