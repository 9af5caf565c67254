"""The mends that messages carry, put as flags or as R."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from pycausl_fusion._cli import settings
from pycausl_fusion._mends import for_r, for_shell
from pycausl_fusion._report import sections
from pycausl_fusion._report.sections import Bullets, Facts, Part, Section

# Not those of design or of reading, since other functions use names such as n for other things.
_FLAGGED = (
    *(*settings.MODEL, *settings.FITTING, *settings.FUSING),
    *(*settings.EFFECT, *settings.QUESTIONS, *settings.BIASES),
)
FLAGS = {setting.name: setting.flag for setting in _FLAGGED}


def in_flags(message: str) -> str:
    return for_shell(message, FLAGS)


def in_r(message: str) -> str:
    return for_r(message)


def as_text(printed: Sequence[Section], spell: Callable[[str], str] = in_flags) -> str:
    """Spelled before the lines are wrapped, which leaves only plain text."""

    def spelled(part: Part) -> Part:
        if isinstance(part, Bullets):
            return Bullets(list(map(spell, part.items)))
        if isinstance(part, Facts):
            return Facts([(label, spell(text)) for label, text in part.lines])
        return spell(part) if isinstance(part, str) else part

    return sections.as_text([Section(s.title, list(map(spelled, s.parts))) for s in printed])
