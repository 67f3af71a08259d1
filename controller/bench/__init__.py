"""The bench file, connecting to its instruments, and leaving them safe."""
