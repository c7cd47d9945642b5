"""The real controller in closed loop with the simulated plant, without sockets or waiting."""
