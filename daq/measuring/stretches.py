"""The runs of a controller's clock between its steps, and what a right clock says of each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from storage.store.verdicts import EARLIEST, RIGHT, TOLERANCE, WITHDRAWN, WRONG

# A poor crystal's rate. A clock that has merely drifted does not spoil the months that it dated.
_DRIFT = 100e-6


@dataclass
class Stretch:
    """One clock from one step or boot to the next: all that it dated is right, or all is wrong."""

    id: int
    boot: str
    offset: float
    """The time of day less the time since boot."""
    first: float
    last: float
    began_running: bool
    """Whether it began with a step while ivdaq ran, and not at a start."""
    confirmed: bool = False
    """By a time server."""
    vouched: bool = False
    """By the operator, whose word holds until a time server measures it."""
    believed: bool = False
    doubted: bool = False
    """Each says that it was so at some time."""
    verdict: str | None = None
    verdict_id: str | None = None
    judge: int | None = None
    """The stretch by whose time the verdict was given."""

    def error_by(self, right: "Stretch") -> float | None:
        """Seconds by which it was ahead. Nothing measures that across a reboot."""
        return self.offset - right.offset if self.boot == right.boot else None

    def agrees_with(self, right: "Stretch") -> bool:
        error = self.error_by(right)
        return error is not None and abs(error) <= self.tolerance

    def has_lost_its_judge(self, stretches: Sequence["Stretch"]) -> bool:
        return any(each.id == self.judge and each.verdict == WRONG for each in stretches)

    def needs(self, verdict: str, stretches: Sequence["Stretch"]) -> bool:
        """Whether a verdict would tell the store anything new."""
        if self.verdict is None:
            return verdict != RIGHT or self.doubted
        return verdict != self.verdict or (verdict == WRONG and self.has_lost_its_judge(stretches))

    @property
    def tolerance(self) -> float:
        return TOLERANCE + _DRIFT * (self.last - self.first)


Finding = tuple[Stretch, str]


def by_right_clock(stretches: Sequence[Stretch]) -> Iterator[Finding]:
    """The verdicts, given that the last of the stretches is right."""
    right = stretches[-1]
    for place, each in enumerate(stretches):
        if each.agrees_with(right):
            yield each, RIGHT
        elif each.boot != right.boot:
            if each.last < EARLIEST or (
                not (each.confirmed or each.vouched) and each.last > right.last + each.tolerance
            ):
                yield each, WRONG
            elif each.has_lost_its_judge(stretches):
                yield each, WITHDRAWN
        elif (
            not each.confirmed
            or each.first > right.last
            or any(x.agrees_with(right) for x in stretches[:place])
        ):
            yield each, WRONG


def since_last_agreement(stretches: Sequence[Stretch]) -> Sequence[Stretch]:
    """From a believed stretch to the last, if the clock has returned to it; otherwise none.

    Two readings that agree outvote those between them, even without a time server.
    """
    for place in reversed(range(len(stretches) - 1)):
        each = stretches[place]
        if each.believed and each.verdict != WRONG and each.agrees_with(stretches[-1]):
            return stretches[place:]
        if each.confirmed or each.vouched:
            break
    return ()


def by_believed_clock(stretches: Sequence[Stretch]) -> Iterator[Finding]:
    """The verdicts, given only that the last of the stretches is believed."""
    for each in stretches[:-1]:
        is_off = each.last < EARLIEST or (
            each.boot == stretches[-1].boot and not each.agrees_with(stretches[-1])
        )
        if is_off and not (each.believed or each.verdict):
            yield each, WRONG
