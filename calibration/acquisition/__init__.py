"""What to read, and what comes back."""
