"""A kit for testing code and drivers with no hardware: fakes, conformance checks, transcripts.

Its pytest fixtures come with the package. __init__.pyi lists its names; each loads on first use, so
that pytest starts at once.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
