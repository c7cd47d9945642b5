"""HTTP: metrics, health, the status page and operator commands."""
