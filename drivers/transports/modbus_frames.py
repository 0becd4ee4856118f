"""A Modbus request, and its reply among the bytes that come back."""

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU

_DECODER = DecodePDU(is_server=False)
_RTU, _TCP = FramerRTU(_DECODER), FramerSocket(_DECODER)
_SHORTEST_REPLY, _LONGEST_REPLY = 5, 260
# A line that carries more than this in answer to one request carries no Modbus.
MOST_BYTES = 2048


class TcpExchange:
    """Replies are numbered, so a late one is known."""

    echoed = False

    def __init__(self, request: ModbusPDU, number: int) -> None:
        request.transaction_id = number
        self.frame = _TCP.buildFrame(request)
        self._request = request

    def reply_in(self, received: bytes) -> ModbusPDU | None:
        request = self._request
        try:
            return _TCP.handleFrame(received, request.dev_id, request.transaction_id)[1]
        except ModbusException:
            return None


class RtuExchange:
    """Passes over an adapter's echo of the request, and stray bytes before or after the echo."""

    def __init__(self, request: ModbusPDU, *, repeats: bool = False) -> None:
        """With `repeats`, the first copy of the request is its reply, and not an echo."""
        self.frame = _RTU.buildFrame(request)
        self.echoed = False
        self._repeats = repeats

    def reply_in(self, received: bytes) -> ModbusPDU | None:
        # First, because a frame that is followed by zeros still passes its CRC: the echo of a read
        # of two registers at 0x0400, and one stray zero, make a perfect reply.
        if not self._repeats and self.frame in received:
            self.echoed, received = True, received.partition(self.frame)[2]
        for start in range(len(received) - _SHORTEST_REPLY + 1):
            if received[start] == self.frame[0]:
                frame = _frame_at(received[start : start + _LONGEST_REPLY])
                is_half_an_echo = not self.echoed and self.frame[:-1].startswith(frame)
                if frame and not is_half_an_echo:
                    try:
                        return _DECODER.decode(frame[1:-2])
                    except ModbusException:
                        continue
        return None


def _frame_at(data: bytes) -> bytes:
    """The whole, undamaged frame that `data` starts with, or nothing."""
    try:
        size = _DECODER.calculateRtuFrameSize(data)
    except (IndexError, ModbusException):
        return b""
    frame = data[:size]
    is_whole = _SHORTEST_REPLY <= size == len(frame)
    return frame if is_whole and _RTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])) else b""
