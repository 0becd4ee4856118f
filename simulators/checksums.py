"""Check values that simulated devices append to what they send."""


def reflected_crc(data: bytes, polynomial: int) -> int:
    """A CRC of any width that starts from 0 and takes each byte's lowest bit first."""
    remainder = int.from_bytes(data, "little")
    for _ in range(8 * len(data)):
        remainder = remainder >> 1 ^ polynomial * (remainder & 1)
    return remainder
