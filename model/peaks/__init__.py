"""Finding a pattern's main lobe, and its highest level in a region, band and scan range."""
