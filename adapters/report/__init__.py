"""Results for people and other programs: an HTML report, a CSV file, and a model that replays a plan."""
