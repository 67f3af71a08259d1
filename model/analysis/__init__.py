"""A pattern's figures, and its verdict against a goal."""
