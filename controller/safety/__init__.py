"""All that can move a pump or keep the heartbeat. `control.py` is the way in, and `writer.py` the only way out."""
