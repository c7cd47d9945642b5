"""The site file: its tables and keys, and how they become a checked `Site` and the controller's settings."""
