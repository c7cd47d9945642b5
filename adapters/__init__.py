"""The outside: command line, site file, OPC UA, SQLite, HTTP, reports and the simulated plant."""
