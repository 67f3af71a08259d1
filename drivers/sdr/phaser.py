"""The receiver of a CN0566 Phaser: its synthesiser, its LO switches and a Pluto's two channels."""

from functools import partial
from typing import Annotated, Any

from pydantic import Field

from ...model.errors import InputError
from ...model.support.toml_tables import Ascending, Count, Hertz
from ...model.units import Complexes
from ..iio_link import IioLink, Setting, Uri
from ..protocols import Setup, Timeout
from .pluto import Pluto
from .receiver import SdrSettings, ToneReceiver

INTERMEDIATE_HZ = 2.2e9
SUBARRAYS = ((4, 5, 6, 7), (0, 1, 2, 3))
"""The elements, counted from 0, that each of the Pluto's channels carries."""

# As the vendor's class sets them. VCTRL_1 picks the board's own LO.
_PINS = {"vctrl_1": 1, "vctrl_2": 1}
_PINS |= dict.fromkeys(["div_mr", "div_s0", "div_s1", "div_s2", "rx_load", "tr", "tx_sw"], 0)
_STEADY = {"ramp_mode": "disabled", "powerdown": 0}
_STEP_HZ = 3  # of the synthesiser, which rounds down: 100 MHz over 2²⁵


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
        gpios, synthesiser = map(context.find_device, ("one-bit-adc-dac", "adf4159"))
        if gpios is None or synthesiser is None:
            raise self._board.fault(
                "it answers, and lacks a Phaser's synthesiser or GPIOs: load its device tree"
            )
        pins = {pin.attrs["label"].value.lower(): pin for pin in gpios.channels if pin.output}
        self._board.set(
            [
                Setting(f"GPIO {name}", pins[name].attrs["raw"], level)
                for name, level in _PINS.items()
            ]
        )
        self._context = context  # libiio's attributes do not keep it alive
        self._synthesiser: Any = synthesiser.find_channel("altvoltage0", True).attrs
        self._board.set([self._of_synthesiser(name, value) for name, value in _STEADY.items()])
        if self._quarter_hz:
            self._set_synthesiser(self._quarter_hz)

    def _of_synthesiser(self, name: str, value: float | str, within: float = 0) -> Setting:
        return Setting(f"its synthesiser's {name}", self._synthesiser[name], value, within)

    def _set_synthesiser(self, quarter_hz: int) -> None:
        self._board.set([self._of_synthesiser("frequency", quarter_hz, _STEP_HZ + 1)])

    def _check_board(self) -> None:
        """Its Pluto would go on reading noise. A board that has restarted is set up again here."""
        if self._synthesiser["powerdown"].value != "0":
            raise self._board.fault("its synthesiser is powered down: is another program using it?")

    def tune(self, frequency_hz: float) -> None:
        quarter_hz = round((frequency_hz + INTERMEDIATE_HZ) / 4)
        self._board.insist("tuning the LO", partial(self._set_synthesiser, quarter_hz))
        self._quarter_hz = quarter_hz

    def capture(self) -> Complexes:
        self._board.insist("checking the LO", self._check_board)
        return super().capture().conj()  # the LO lies above the signal

    def close(self) -> None:
        self._synthesiser = self._context = None
        super().close()
