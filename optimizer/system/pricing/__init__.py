"""What electricity costs, and what the search minimises."""
