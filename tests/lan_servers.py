"""VXI-11 and HiSLIP in front of an emulated SCPI instrument, written from their specifications.

Each is a `Talker` for the emulators' `Server`. Both mark the end of a reply, so `trim` can send one
without its LF. Neither has a port mapper or discovery: the port is part of the resource's name.
"""

import struct

_CREATE_LINK, _WRITE, _READ, _CLEAR, _DESTROY_LINK = 10, 11, 12, 15, 23
_LAST_FRAGMENT, _ENDS_MESSAGE, _HAS_TERMINATOR = 1 << 31, 8, 128
_COUNT_REACHED, _TERMINATOR_MET, _END = 1, 2, 4
_IO_TIMEOUT = 15


def _opaque(data):
    return struct.pack(">I", len(data)) + data + bytes(-len(data) % 4)


class _Bus:
    def __init__(self, instrument, trim=False):
        self._instrument, self._trim = instrument, trim

    def _answer(self, message):
        reply = self._instrument.respond(message.decode("latin-1").strip(), None) or b""
        return reply.removesuffix(b"\n") if self._trim else reply


class Vxi11(_Bus):
    """The core channel. An unread reply outlives its link, until it is read or cleared."""

    RESOURCE = "TCPIP::127.0.0.1,{}::inst0::INSTR"
    output = heard = b""

    def converse(self, connection):
        stream = connection.makefile("rb")
        while mark := stream.read(4):
            call = stream.read(struct.unpack(">I", mark)[0] & ~_LAST_FRAGMENT)
            serial, _, _, program, _, procedure = struct.unpack_from(">6I", call)
            assert program == 0x0607AF
            # Two empty credentials follow the header. The reply is accepted, and a success.
            reply = struct.pack(">6I", serial, 1, 0, 0, 0, 0) + self._call(procedure, call[40:])
            connection.sendall(struct.pack(">I", _LAST_FRAGMENT | len(reply)) + reply)

    def _call(self, procedure, arguments):
        if procedure == _CREATE_LINK:
            return struct.pack(">4I", 0, 1, 0, 1024)
        if procedure == _WRITE:
            _, _, _, flags, size = struct.unpack_from(">5I", arguments)
            self.heard += arguments[20 : 20 + size]
            if flags & _ENDS_MESSAGE:
                self.output += self._answer(self.heard)
                self.heard = b""
            return struct.pack(">2I", 0, size)
        if procedure == _READ:
            return self._read(*struct.unpack_from(">6I", arguments))
        assert procedure in (_CLEAR, _DESTROY_LINK)
        if procedure == _CLEAR:
            self.output = self.heard = b""
        return struct.pack(">I", 0)

    def _read(self, link, size, io_timeout, lock_timeout, flags, terminator):
        if not self.output:
            return struct.pack(">2I", _IO_TIMEOUT, 0) + _opaque(b"")
        data, reason = self.output[:size], _COUNT_REACHED
        if flags & _HAS_TERMINATOR and terminator in data:
            data, reason = data[: data.index(terminator) + 1], _TERMINATOR_MET
        self.output = self.output[len(data) :]
        return struct.pack(">2I", 0, reason if self.output else _END) + _opaque(data)


class Hislip(_Bus):
    """Both channels, in synchronised mode."""

    RESOURCE = "TCPIP::127.0.0.1::hislip0,{}::INSTR"
    _HEADER = struct.Struct(">2sBBIQ")
    _DATA_END, _MAX_SIZE = 7, 15
    # Initialize, DeviceClearComplete, the size, AsyncInitialize and AsyncDeviceClear.
    _REPLIES = ((0, 1), (8, 9), (15, 16), (17, 18), (19, 23))

    def converse(self, connection):
        stream = connection.makefile("rb")
        while header := stream.read(self._HEADER.size):
            _, kind, _, parameter, size = self._HEADER.unpack(header)
            payload = stream.read(size)
            if kind == self._DATA_END:
                if not (payload := self._answer(payload)):
                    continue
            else:
                parameter = 0x0100_0001 if kind == 0 else 0  # version 1.0, and the session
                payload = payload if kind == self._MAX_SIZE else b""
                kind = dict(self._REPLIES)[kind]
            connection.sendall(self._HEADER.pack(b"HS", kind, 0, parameter, len(payload)) + payload)
