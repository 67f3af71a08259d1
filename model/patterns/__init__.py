"""Fields that are known by their samples."""
