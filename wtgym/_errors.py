"""The errors that bad input raises, and the wording that they share."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator


class InputError(ValueError):
    """Something given to wtgym is wrong; the message says what, and what would be right."""


class UnsupportedScenario(InputError):
    """A valid scenario that an agent or a theorem does not cover."""


class Advice(InputError):
    """An error of several lines, each safe to print, of which the last can be pasted."""

    def __init__(self, *lines: str) -> None:
        super().__init__(*map(printable, lines))

    def __str__(self) -> str:
        return "\n".join(self.args)


class Ns3Error(RuntimeError):
    """The ns-3 process died, hung or contradicted itself. No agent is to blame, and the run ends."""


class InputWarning(UserWarning):
    """Something given to wtgym was used, but with a choice that its author should check."""


def unknown_name(kind: str, name: str, known: Iterable[str], advice: str = "") -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested.

    Args:
        kind: what the name is of, such as "agent".
        name: the one that was given.
        known: those that would be right.
        advice: a sentence to end the message with.

    Returns:
        The error, for the caller to raise.
    """
    names = list(known)
    lower = {known_name.lower(): known_name for known_name in names}
    nearest = difflib.get_close_matches(name.lower()[:200], lower, n=1, cutoff=0.5)
    guess = f" Did you mean {lower[nearest[0]]!r}?" if nearest else ""
    return InputError(f"unknown {kind} {name!r}.{guess} Known: {', '.join(names)}. {advice}".rstrip())


@contextlib.contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Around imports that need an optional extra: if it is missing, say what to install."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            f"this needs the {extra!r} extra ({error.name} is not installed). "
            f'In the wtgym checkout, run: pip install ".[{extra}]"'
        ) from error


def raise_if_interrupted(error: BaseException) -> None:
    """Ctrl-C inside compiled code or an import surfaces as another error. It is still Ctrl-C."""
    cause: BaseException | None = error
    for _ in range(20):
        if isinstance(cause, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        cause = cause and (cause.__cause__ or cause.__context__)


def printable(text: str) -> str:
    """A user's text with control characters spelt out, so that it cannot move a terminal's cursor."""
    return "".join(c if c.isprintable() or c == "\xa0" else repr(c)[1:-1] for c in text)
