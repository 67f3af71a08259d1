from .conformance import checks_for
from .fake_bench import FakeBench
from .fakes import FakeBeamformer, FakePositioner, FakeReceiver, FakeSwitch

__all__ = [
    "FakeBeamformer",
    "FakeBench",
    "FakePositioner",
    "FakeReceiver",
    "FakeSwitch",
    "checks_for",
]
