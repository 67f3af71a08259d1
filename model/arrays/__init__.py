"""The responses of an array's elements, and their sum."""
