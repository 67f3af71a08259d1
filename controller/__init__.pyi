from .bench.bench import Bench
from .commands.adapt import adapt
from .commands.analyze import analyze
from .commands.apply import apply
from .commands.calibrate import calibrate
from .commands.codebook import codebook, recall
from .commands.design import design
from .commands.doctor import doctor
from .commands.emulate import emulate
from .commands.export import export
from .commands.feed import feed
from .commands.firmware import firmware
from .commands.init import init
from .commands.measure import measure
from .commands.record import record, replay
from .commands.resume import resume
from .commands.run import demo, run
from .commands.track import track
from .inputs.spec_file import Spec
from .live.server import console
from .reports.result import Result

__all__ = [
    "Bench",
    "Result",
    "Spec",
    "adapt",
    "analyze",
    "apply",
    "calibrate",
    "codebook",
    "console",
    "demo",
    "design",
    "doctor",
    "emulate",
    "export",
    "feed",
    "firmware",
    "init",
    "measure",
    "recall",
    "record",
    "replay",
    "resume",
    "run",
    "track",
]
