"""Work out real demand from what the plant does, and forecast it."""
