"""Finding and reading what the user names: specs, and files of data."""
