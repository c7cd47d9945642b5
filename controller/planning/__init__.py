"""When to search for a plan, and which plan is in force. `replanning.py` is the way in."""
