"""What drives an array, and what a receiver reads."""
