"""Make a real antenna array radiate the pattern that was asked for.

A `Goal` says what the pattern should do. `design` finds weights for it on a model of the array.
`run` calibrates a `Bench`, applies the weights, measures the pattern and corrects it. Every command
gives a `Result`, with a verdict on the goal.

>>> import beamloop
>>> beamloop.design("taylor8").goal_met
True

The commands and the main types are here. `beamloop.model`, `.solvers`, `.calibration`, `.drivers`
and `.testing` have the rest. Each name loads on first use; __init__.pyi lists them.
"""

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
