"""Which station has which address on a channel."""

from collections.abc import Collection, Mapping

from caster.errors import UsageError

FIRST_ADDRESS = 256  # an open decoder misreads lower ones
DIRECTORY_ADDRESS = 511
# A rover that missed the directory would take a newcomer's packets for the old station's.
REUSE_AFTER = 600.0  # s

# Multiples of this spread evenly over 0 to 1, however many are taken.
_GOLDEN_STEP = 0.6180339887


def stagger(address: int) -> float:
    """Where a station's anchors fall, from 0 to 1, so that they seldom meet its neighbours'."""
    return address * _GOLDEN_STEP % 1


class AddressBook:
    """Store `known` and pass it to the next run, so that a restart gives no address away."""

    def __init__(self, now: float, known: Mapping[str, int] | None = None) -> None:
        self._holders: dict[int, str] = {}
        self._released = {address: (name, now) for name, address in (known or {}).items()}

    @property
    def known(self) -> dict[str, int]:
        """Each name's address: those in use, and those that may not be given away yet."""
        resting = {name: address for address, (name, _) in self._released.items()}
        return resting | {name: address for address, name in self._holders.items()}

    def assign(
        self, name: str, now: float, wanted: int | None = None, reserved: Collection[int] = ()
    ) -> int:
        """`wanted` is the operator's choice; `reserved` are those chosen for other stations."""
        self.release(name, now)
        self._released = {
            address: (holder, since)
            for address, (holder, since) in self._released.items()
            if now - since < REUSE_AFTER
        }
        address = self._free_address(name, reserved) if wanted is None else wanted
        if not 0 <= address < DIRECTORY_ADDRESS:
            raise UsageError(f"an address is 0 to {DIRECTORY_ADDRESS - 1}, not {address}")
        if address in self._holders:
            raise UsageError(f"address {address} belongs to station {self._holders[address]}")
        self._released.pop(address, None)
        self._holders[address] = name
        return address

    def release(self, name: str, now: float) -> None:
        for address, holder in list(self._holders.items()):
            if holder == name:
                del self._holders[address]
                self._released[address] = name, now

    def _free_address(self, name: str, reserved: Collection[int]) -> int:
        own = [address for address, (holder, _) in self._released.items() if holder == name]
        unused = (a for a in range(FIRST_ADDRESS, DIRECTORY_ADDRESS) if a not in self._released)
        for address in (*reversed(own), *unused):
            if address not in self._holders and address not in reserved:
                return address
        raise UsageError(
            f"no address is free for {name}: a channel has {DIRECTORY_ADDRESS - FIRST_ADDRESS}, "
            f"and one that was in use rests for {REUSE_AFTER / 60:g} minutes"
        )
