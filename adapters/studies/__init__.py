"""The studies' files, tables and charts."""
