"""The demo and the network that it runs on."""
