"""A vector network analyser as the receiver."""

from .driver import VnaSettings

__all__ = ["VnaSettings"]
