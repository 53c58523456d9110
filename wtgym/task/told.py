"""What an agent is told, which decides whom it can fairly be compared with."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum


class Knowledge(IntEnum):
    """What an agent may know besides its own outcomes, from the least to the most."""

    NO_UTILITIES, BIDS, UTILITIES, CHANNELS, UNKNOWN = range(5)


TERMS = {
    **dict.fromkeys(("nothing", "outcomes", "deadlines", "traffic", "fixed bids"), Knowledge.NO_UTILITIES),
    "bids": Knowledge.BIDS,
    **dict.fromkeys(("weights", "utilities", "marginal utilities", "the observation"), Knowledge.UTILITIES),
    "targets": Knowledge.UTILITIES,  # By default they are the optimum's ratios.
    **dict.fromkeys(("channels", "reliabilities", "fading parameters"), Knowledge.CHANNELS),
}
"""What may be listed in an agent's `told`. Any other term counts as unknown."""
THROUGH, NORMALISED_BY, OWN_MASK = "through ", "normalised by ", "and the env's own action mask"
"""These begin remarks on how it was played, which add nothing to what it knows."""
_TRAINED_ON, _LOOKED, _EACH_SLOT = "; trained on ", "; looked at the channels", "; decides each slot"


@dataclass(frozen=True)
class Told:
    """Agents declare it, and tables and files show it, as text: `parse` reads that, and `str` writes it.

    Attributes:
        terms: what it lists, and any remarks, in order.
        trained_on: the one scenario that it was trained on, whose channels it may have learned.
        looked: whether it was seen to look at channels that it does not list.
        each_slot: whether it decides each slot.
    """

    terms: tuple[str, ...]
    trained_on: str | None = None
    looked: bool = False
    each_slot: bool = False

    @classmethod
    def parse(cls, text: str) -> "Told":
        """From an agent's `told`, or a stored result's."""
        each_slot, text = text.endswith(_EACH_SLOT), text.removesuffix(_EACH_SLOT)
        looked, text = text.endswith(_LOOKED), text.removesuffix(_LOOKED)
        listed, trained, scenario = text.partition(_TRAINED_ON)
        return cls(tuple(_terms(listed)), scenario if trained else None, looked, each_slot)

    def __str__(self) -> str:
        parts = [", ".join(self.terms)]
        if self.trained_on is not None:
            parts += [_TRAINED_ON, self.trained_on]
        parts += [text for text, holds in ((_LOOKED, self.looked), (_EACH_SLOT, self.each_slot)) if holds]
        return "".join(parts)

    @property
    def listed(self) -> frozenset[Knowledge]:
        """What its terms say that it knows."""
        claims = [self.terms[0], *(term for term in self.terms[1:] if not _is_remark(term))]
        return frozenset(
            TERMS.get(word.strip(), Knowledge.UNKNOWN) for term in claims for word in term.split(",")
        )

    @property
    def lists_channels(self) -> bool:
        """Whether it says that it is told the channels."""
        return Knowledge.CHANNELS in self.listed

    @property
    def most(self) -> Knowledge:
        """The most that it knows, by its own word or by what was seen."""
        if self.looked:
            return Knowledge.CHANNELS
        return max(self.listed if self.trained_on is None else self.listed | {Knowledge.CHANNELS})

    def shown(self, mode: "Told") -> "Told":
        """With the most that an observation mode hands it, unless it lists that itself."""
        most = max(mode.terms, key=lambda term: TERMS.get(term, Knowledge.UNKNOWN))
        if any(most in term and term != "fixed bids" for term in self.terms):
            return self
        return replace(self, terms=(most, *self.terms))


def _is_remark(term: str) -> bool:
    wrappers = term.removeprefix(THROUGH).split(", ")
    return (
        (term.startswith(THROUGH) and all(map(str.isidentifier, wrappers)))
        or (term.startswith(NORMALISED_BY) and term.endswith(".pkl"))
        or term == OWN_MASK
    )


def _terms(text: str) -> Iterator[str]:
    """A remark's own commas, between the names of wrappers or in the name of a file, do not end it."""
    term, *rest = text.split(", ")
    for index, word in enumerate(rest):
        another_wrapper = term.startswith(THROUGH) and word.isidentifier() and not word[0].islower()
        in_file_name = (
            term.startswith(NORMALISED_BY)
            and not term.endswith(".pkl")
            and any(later.endswith(".pkl") for later in rest[index:])
        )
        if another_wrapper or in_file_name:
            term += f", {word}"
        else:
            yield term
            term = word
    yield term
