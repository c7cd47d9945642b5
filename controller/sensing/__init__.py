"""What the plant is doing, as far as its readings can be trusted. `sensors.py` is the way in."""
