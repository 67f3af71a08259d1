"""A mast on a pseudo-terminal, from Yaesu's manual of the GS-232 interface.

Angles count from the stop, at the most counterclockwise azimuth, and have three digits. A command
ends in CR. The interface answers with CR, or with its data and CR LF, or with "?>".
"""

import os
import re
import select
import threading
import time

import pytest

SPEED = 6.0  # degrees a second
BRAKE_S = 1.0


class Gs232Mast:
    """It has 450° of travel, a brake that delays each start, and a read-out in whole degrees."""

    def __init__(self, azimuth):
        if not hasattr(os, "openpty"):
            pytest.skip("it needs a pseudo-terminal")
        import tty

        self._line, self._far_end = os.openpty()
        tty.setraw(self._far_end)
        self.port = os.ttyname(self._far_end)
        self.target = None
        self.travel = 0.0
        self._azimuth = azimuth
        self._since = time.monotonic()
        self._lock = threading.RLock()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def azimuth(self):
        with self._lock:
            now = time.monotonic()
            if self.target is not None and now > self._since:
                most = SPEED * (now - self._since)
                turn = max(-most, min(self.target - self._azimuth, most))
                self._azimuth += turn
                self.travel += abs(turn)
                self._since = now
            return self._azimuth

    def _answer(self, command):
        azimuth = self.azimuth()
        if command == "C2":
            return f"AZ={round(azimuth):03}  EL=000\r\n"
        if command == "S":
            self.target = None
        elif (turn := re.fullmatch(r"W(\d{3}) \d{3}", command)) and int(turn[1]) <= 450:
            self.target = int(turn[1])
            self._since = time.monotonic() + BRAKE_S
        elif command:
            return "?>"
        return "\r"

    def _serve(self):
        heard = ""
        while not self._closed.is_set():
            if select.select([self._line], [], [], 0.05)[0]:
                *commands, heard = (heard + os.read(self._line, 256).decode()).split("\r")
                with self._lock:
                    os.write(self._line, "".join(map(self._answer, commands)).encode())

    def close(self):
        self._closed.set()
        self._thread.join()
        os.close(self._line)
        os.close(self._far_end)
