"""What a pattern should do, and where."""
