"""What is known of a bench, and its files."""
