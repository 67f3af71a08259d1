"""Arrays, goals, patterns and their metrics. Nothing here touches an instrument."""

from . import directions, elements, layouts
from .analysis.figures import Metrics
from .analysis.metrics import evaluate
from .analysis.pattern_metrics import evaluate_pattern
from .analysis.tolerance import Tolerance, estimate_yield
from .arrays.base import Array
from .arrays.coupling import Coupling
from .arrays.measured_array import MeasuredArray
from .arrays.model_array import ModelArray
from .errors import BeamloopError, InputError, InstrumentError, Note
from .formats.api import (
    read_coupling,
    read_element_patterns,
    read_pattern,
    read_positions,
    read_states,
    read_weights,
    write_weights,
)
from .goals.goal import Coverage, Goal, Region
from .goals.outline import Outline
from .hardware.codes import Codes, StateTable
from .hardware.excitation import Excitation
from .hardware.reading import Reading
from .hardware.switch_table import SwitchLimits, SwitchTable
from .patterns.pattern import Pattern
from .support.parallel_search import searching

__all__ = [
    "Array",
    "BeamloopError",
    "Codes",
    "Coupling",
    "Coverage",
    "Excitation",
    "Goal",
    "InputError",
    "InstrumentError",
    "MeasuredArray",
    "Metrics",
    "ModelArray",
    "Note",
    "Outline",
    "Pattern",
    "Reading",
    "Region",
    "StateTable",
    "SwitchLimits",
    "SwitchTable",
    "Tolerance",
    "directions",
    "elements",
    "estimate_yield",
    "evaluate",
    "evaluate_pattern",
    "layouts",
    "read_coupling",
    "read_element_patterns",
    "read_pattern",
    "read_positions",
    "read_states",
    "read_weights",
    "searching",
    "write_weights",
]
