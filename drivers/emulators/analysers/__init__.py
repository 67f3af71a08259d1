"""Emulated network analysers. Each takes only its own make's words."""

from .librevna import LibreVna
from .named import Pna, Znb, Zva
from .numbered import Cmt, Ena

__all__ = ["Cmt", "Ena", "LibreVna", "Pna", "Znb", "Zva"]
