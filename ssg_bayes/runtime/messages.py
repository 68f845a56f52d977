"""Messages that name options as data, so that Python and the command line each spell them."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple


class Option(NamedTuple):
    """An argument of a public function, and perhaps a value for it."""

    name: str
    value: Any = None

    def __str__(self) -> str:
        return self.name if self.value is None else f"{self.name}={self.value!r}"


class Term(NamedTuple):
    """Other words that only a Python user would type, such as ``fit_mcmc`` or ``.modes``."""

    text: str

    def __str__(self) -> str:
        return self.text


class Message(str):
    """Text in Python's spelling, which remembers the options and terms that it names.

    Use it wherever a string goes: in an exception, a warning or a note. Adding strings to it keeps
    its parts; an f-string does not.

    Examples
    --------
    >>> advice = Message("Raise ", Option("max_iter"), ", or pass ", Option("missing", "drop"), ".")
    >>> print(advice)
    Raise max_iter, or pass missing='drop'.
    >>> render("Oh. " + advice, lambda part: f"<{part.name}>")
    'Oh. Raise <max_iter>, or pass <missing>.'
    """

    parts: tuple[str | Option | Term, ...]

    def __new__(cls, *pieces: str | Option | Term) -> "Message":
        parts: list[str | Option | Term] = []
        for piece in pieces:
            parts += piece.parts if isinstance(piece, Message) else [piece]
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(parts)
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    def __reduce__(self) -> tuple[type, tuple[str]]:
        """Pickle as plain text, so that a stored note needs nothing from this module."""
        return str, (str(self),)


def join(separator: str, messages: Iterable[str | Option | Term]) -> Message:
    """Like ``separator.join(messages)``, but keep their parts."""
    pieces: list[str | Option | Term] = []
    for message in messages:
        pieces += [separator, message]
    return Message(*pieces[1:])


def message_of(error: BaseException) -> str:
    """Return the text of an exception or a warning, with its parts if it has any."""
    if len(error.args) == 1 and isinstance(error.args[0], Message):
        return error.args[0]
    return str(error)


def render(text: str, spell: Callable[[Any], str]) -> str:
    """Write a message with another spelling of its options and terms. Plain text is unchanged."""
    if not isinstance(text, Message):
        return text
    return "".join(part if isinstance(part, str) else spell(part) for part in text.parts)
