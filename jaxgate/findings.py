"""What jaxgate tells the user about data or a fit, and the one place that merges and ranks it."""

from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from typing import Any


class Weight(IntEnum):
    DETAIL = -1  # repeats the user's flags, or says what the intervals allow for; for the report
    NOTE = 0  # what was done or assumed; nothing to act on
    CAUTION = 1  # some values are missing, or less sure than they look
    SERIOUS = 2  # values that look sure are probably wrong
    FATAL = 3  # no value may be used


class Finding(str):
    """A sentence for the user. It is a string, as every warning has been since the first release.

    Attributes:
        kind: a short name, such as "misfit". Findings of one kind about several subjects merge.
        statement: what was found, in whole sentences.
        remedy: what to do about it.
        subject: the file, cell or model that it concerns, if it concerns only one.
    """

    kind: str
    weight: Weight
    statement: str
    remedy: str
    subject: str

    def __new__(
        cls, kind: str, weight: int, statement: str, remedy: str = "", subject: str = ""
    ) -> "Finding":
        self = super().__new__(cls, f"{statement} {remedy}".strip())
        self.kind, self.weight, self.statement = kind, Weight(weight), statement
        self.remedy, self.subject = remedy, subject
        return self

    def __getnewargs__(self) -> Any:
        return self.kind, self.weight, self.statement, self.remedy, self.subject

    def about(self, subject: str) -> "Finding":
        """With its subject, which leads the sentence unless that names it already."""
        named = self.statement if subject in self.statement else f"{subject}: {self.statement}"
        return Finding(self.kind, self.weight, named, self.remedy, subject)

    def as_detail(self) -> "Finding":
        """A note as a detail, where it is beside the point. A warning stays one."""
        weight = self.weight if self.weight > Weight.NOTE else Weight.DETAIL
        return Finding(self.kind, weight, self.statement, self.remedy, self.subject)

    def record(self) -> dict[str, Any]:
        """As `result.json` holds it."""
        return vars(self) | {"weight": self.weight.name.lower()}

    @classmethod
    def of(cls, given: str | Mapping[str, Any], weight: Weight = Weight.CAUTION) -> "Finding":
        """From a `record`, or from a plain sentence, which is a kind of its own."""
        if isinstance(given, Mapping):
            return cls(**{**given, "weight": Weight[given["weight"].upper()]})
        return given if isinstance(given, cls) else cls(given, weight, given)


def detail(kind: str, statement: str, remedy: str = "", subject: str = "") -> Finding:
    return Finding(kind, Weight.DETAIL, statement, remedy, subject)


def note(kind: str, statement: str, remedy: str = "", subject: str = "") -> Finding:
    return Finding(kind, Weight.NOTE, statement, remedy, subject)


def caution(kind: str, statement: str, remedy: str = "", subject: str = "") -> Finding:
    return Finding(kind, Weight.CAUTION, statement, remedy, subject)


def serious(kind: str, statement: str, remedy: str = "", subject: str = "") -> Finding:
    return Finding(kind, Weight.SERIOUS, statement, remedy, subject)


def fatal(kind: str, statement: str, remedy: str = "", subject: str = "") -> Finding:
    return Finding(kind, Weight.FATAL, statement, remedy, subject)


def ranked(findings: Iterable[str]) -> list[Finding]:
    """The weightiest first. What was found of several subjects is said once, of the worst."""
    kinds: dict[tuple[str, bool], list[Finding]] = {}
    for finding in sorted(map(Finding.of, findings), key=lambda each: -each.weight):
        key = finding.kind if finding.subject else str(finding)
        kinds.setdefault((key, finding.weight > Weight.NOTE), []).append(finding)
    return [merged for alike in kinds.values() for merged in _merged(alike)]


def _merged(alike: Sequence[Finding]) -> list[Finding]:
    first = alike[0]
    own = list(dict.fromkeys(each for each in alike if each.subject == first.subject))
    others = list(dict.fromkeys(each.subject for each in alike if each.subject != first.subject))
    if others:
        statement = f"{first.statement} There are similar findings for {listed(others)}."
        own[0] = Finding(first.kind, first.weight, statement, first.remedy, first.subject)
    return own


def split(findings: Iterable[str]) -> tuple[list[Finding], list[Finding]]:
    """The warnings and the notes, each ranked."""
    ordered = ranked(findings)
    warnings = [each for each in ordered if each.weight > Weight.NOTE]
    return warnings, ordered[len(warnings) :]


def listed(names: Sequence[str], most: int = 5) -> str:
    """As in a sentence: "a, b and c", or "a, b, c and 7 more"."""
    shown = (
        [*names] if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1} more"]
    )
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def printable(text: str) -> str:
    """One line without control characters, so that a file's text cannot drive a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
