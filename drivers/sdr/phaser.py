"""The receiver of a CN0566 Phaser: its synthesiser, its LO switches and a Pluto's two channels."""

from typing import Annotated, Any

from pydantic import Field

from ...model.errors import InputError
from ...model.support.toml_tables import Ascending, Count, Hertz
from ...model.units import Complexes
from ..iio_link import IioLink, Uri
from ..protocols import Setup, Timeout
from .pluto import Pluto
from .receiver import SdrSettings, ToneReceiver

INTERMEDIATE_HZ = 2.2e9
SUBARRAYS = ((4, 5, 6, 7), (0, 1, 2, 3))
"""The elements, counted from 0, that each of the Pluto's channels carries."""

_PINS = {"vctrl_1": 1, "vctrl_2": 1}  # the board's own LO, to the receive mixers
_PINS |= dict.fromkeys(["div_mr", "div_s0", "div_s1", "div_s2", "rx_load", "tr", "tx_sw"], 0)


class PhaserRadioSettings(SdrSettings):
    """The defaults suit the kit's HB100 source, which lies anywhere from 10.1 to 10.6 GHz."""

    subarrays = SUBARRAYS

    sample_rate_hz: Annotated[Hertz, Field(ge=2.1e6, le=30.72e6)] = Field(
        default=30e6, validation_alias="sample_rate"
    )
    samples: Annotated[Count, Field(ge=256, le=2**20)] = 1024
    search_hz: Annotated[tuple[Hertz, Hertz], Ascending] | None = Field(
        default=(10.0e9, 10.7e9), validation_alias="search"
    )

    def check(self, setup: Setup) -> None:
        super().check(setup)
        if len(setup.array) != 8:
            raise InputError(f"a Phaser has 8 elements, and [array] has {len(setup.array)}")


class PhaserSettings(PhaserRadioSettings):
    uri: Uri
    """Of the board's Raspberry Pi."""
    pluto: Uri
    timeout_s: Timeout = Field(default=5, validation_alias="timeout")

    def connect(self, setup: Setup) -> ToneReceiver:
        return ToneReceiver(Phaser(self), self, setup)


class Phaser(Pluto):
    """Only the board's LO is ever retuned. Both mixers share it, so their phases stay together."""

    _MODEL = "CN0566 Phaser with Pluto"

    def __init__(self, settings: PhaserSettings) -> None:
        name = f"receiver (Phaser at {settings.uri})"
        self._board = IioLink(name, settings.uri, settings.timeout_s, self._attach_board)
        self._quarter_hz: int | None = None
        with self._board.talking("connecting"):
            self._check_board()
        super().__init__(settings.pluto, settings.timeout_s, settings, channels=2)
        super().tune(INTERMEDIATE_HZ)

    def _attach_board(self, context: Any) -> None:
        self._set_pins(context)
        self._synthesiser: Any = _synthesiser(context)
        if self._quarter_hz:
            self._synthesiser.frequency = self._quarter_hz

    def _check_board(self) -> None:
        """A board that has restarted has no LO, and its Pluto would go on reading noise."""
        if self._synthesiser.enable:
            raise self._board.fault("its synthesiser is powered down: is another program using it?")

    def _set_pins(self, context: Any) -> None:
        gpios = context.find_device("one-bit-adc-dac")
        if gpios is None or context.find_device("adf4159") is None:
            raise self._board.fault("there is no Phaser at this address: load its device tree")
        pins = {pin.attrs["label"].value.lower(): pin for pin in gpios.channels if pin.output}
        for label, level in _PINS.items():
            pins[label].attrs["raw"].value = str(level)

    def tune(self, frequency_hz: float) -> None:
        quarter_hz = round((frequency_hz + INTERMEDIATE_HZ) / 4)
        self._board.insist(
            "tuning the LO", lambda: setattr(self._synthesiser, "frequency", quarter_hz)
        )
        self._quarter_hz = quarter_hz

    def capture(self) -> Complexes:
        self._board.insist("checking the LO", self._check_board)
        return super().capture().conj()  # the LO lies above the signal

    def close(self) -> None:
        self._synthesiser = None
        super().close()


def _synthesiser(context: Any) -> Any:
    import adi

    # Its constructor takes no context, but uses one that it finds in place.
    synthesiser: Any = adi.adf4159.__new__(adi.adf4159)
    synthesiser._ctx = context
    synthesiser.__init__()
    synthesiser.ramp_mode = "disabled"
    synthesiser.enable = 0  # which writes powerdown
    return synthesiser
