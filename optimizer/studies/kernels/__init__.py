"""The studies' compiled loops. They stand apart because any change in their folder compiles them again."""
