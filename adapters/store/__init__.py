"""What the controller keeps across restarts."""
