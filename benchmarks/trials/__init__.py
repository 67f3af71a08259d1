"""Random goals, methods, arrays and benches, each verdict set against an independent judge."""
