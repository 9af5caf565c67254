"""The library's advice is in Python's terms. Here it is put as flags, or as R."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Sequence

from pycausl_fusion._cli import settings
from pycausl_fusion._mends import Mend, Message, for_r, for_shell, parts_of
from pycausl_fusion._posterior.prior import NormalPrior
from pycausl_fusion._report import sections
from pycausl_fusion._report.sections import Bullets, Facts, Part, Section

_Rewordings = Sequence[tuple[str, str | Callable[[re.Match[str]], str]]]

_FLAGGED = (settings.MODEL, settings.FITTING, settings.FUSING, settings.EFFECT, settings.QUESTIONS)
_FLAGS = {s.name: s.flag for group in (*_FLAGGED, settings.BIASES) for s in group}
_ITEM = r"""'[^']*'|"[^"]*"|-?\d[\d.e-]*"""
_LIST = rf"\[((?:(?:{_ITEM})(?:, )?)+)\]"
_COHORTS = r"in a mapping by name(?:, as in \{[^}]*\})?"
_CONFIRM = r"study\(design\.scenarios\(\)[^()]*\)"


def _items(text: str) -> list[str]:
    return [item.strip("'\"") for item in re.findall(_ITEM, text)]


_AS_FLAGS: _Rewordings = (
    (r"FrugalModel\(\.\.\., (\w+)=\.\.\.\)", r"--\1 VALUE"),
    (r"families=\{'([^']*)': \.\.\.\}", r"--family \1=NAME"),
    (
        rf"families=\{{({_ITEM}): ({_ITEM})\}}",
        lambda m: "--family " + shlex.quote("=".join(_items(f"{m[1]} {m[2]}"))),
    ),
    (rf"\badjust={_LIST}", lambda m: f"--adjust {shlex.join(_items(m[1]))}"),
    (r"fit\(model, external, coding=fit\(model, trial\)\)", "fit --coding and the trial's fit"),
    (r"Use that fit's own, as in fit\(.*\)\.", "Leave the model's flags out to use that fit's."),
    (r"\bcoding= ", "--coding "),
    (r"Convert it with pd\.to_numeric", "Store it as numbers"),
    (r"a number or NaN\.", "a number or NA."),
    (r"make it a categorical\.", "write factor() around it in the formula."),
    (r"Make it a pd\.Categorical with its categories in order", "Number its levels in order"),
    (r", as with pd\.qcut", ""),
    (r"prior=NormalPrior\(\)", "--prior normal"),
    (r"\ba NormalPrior\b(?!\()", "--prior normal"),
    (r"(?:prior=)?NormalPrior\((sd|mean)=(\S+?)\)", r"--prior-\1 \2"),
    (r"is a list, which means", "is several files with no names, which means"),
    (_COHORTS, "a name each, as in --external registry=a.csv old=b.csv"),
    (r"in a mapping by the same names", "as --external NAME=FILE"),
    (r" with pd\.concat", " in one file"),
    (rf"families\.Piecewise\((cuts={_LIST})\)", r'--family "COLUMN=piecewise(\1)"'),
    (r"Use arm='(\w+)'", r"Use --arm \1"),
    (_CONFIRM, "--confirm 1000"),
    (r"(?<![\w.'])(?:pf\.)?(prepare\.(?:trim|match|weigh|eligible))\b", r"Python's pf.\1"),
    (r"; see (?:failures|doubts)\(\)", ""),
    (r"table\(\) has every", "--output has every"),
    (r"Give the data frame,", "Give the rows,"),
    (
        rf"""(?<![\w'"(-])({"|".join(_FLAGS)})=(?:"(\w+)"|(?=['\w-])|(?=([ .,;:)]|$)))""",
        lambda m: _FLAGS[m[1]] if m[3] is not None else f"{_FLAGS[m[1]]} {m[2] or ''}",
    ),
)
_AS_R: _Rewordings = (
    (r"FrugalModel\(", "fuse("),
    (r"families=\{('[^']*'|\"[^\"]*\"): ([^}]*)\}", r"families = c(\1 = \2)"),
    (rf"\b(adjust|covariates|on|by)={_LIST}", r"\1 = c(\2)"),
    (rf"(as in|such as) {_LIST}", r"\1 c(\2)"),
    (rf"(as in|such as) \{{({_ITEM}): ({_ITEM})\}}", r"\1 c(\2 = \3)"),
    (rf"families\.Piecewise\(cuts={_LIST}\)", r"piecewise(c(\1))"),
    (r"prior=NormalPrior\(\)|\ba NormalPrior\b(?!\()", f"prior = c(sd = {NormalPrior().sd:g})"),
    (r"NormalPrior\(", "c("),
    (r"\bTrue or False\b", "TRUE or FALSE"),
    (r"\bor None\b", "or NULL"),
    (_CONFIRM, "confirm = 1000"),
    (r"pd\.to_datetime", "as.Date()"),
    (r"pd\.to_timedelta", "as.difftime()"),
    (r"pd\.to_numeric", "as.numeric()"),
    (r"pd\.Categorical with its categories", "factor with its levels"),
    (r"make it a categorical\.", "make it a factor."),
    (r"pd\.qcut", "cut()"),
    (r"pd\.concat", "rbind()"),
    (r"a number or NaN\.", "a number or NA."),
    (_COHORTS, "by name, as in sources(registry = a, old_trial = b)"),
    (r"in a mapping by the same names", "in sources(), by the same names"),
    (r"(?:pf\.)?prepare\.(match|weigh)\b(?:\(\))?", r"\1_external()"),
    (r"(?:pf\.)?prepare\.trim\b", "subset()"),
    (r"(?:pf\.)?prepare\.eligible\([^()]*\)", "complete.cases()"),
    (r"(?:pf\.)?prepare\.balance\b", 'attr(, "balance")'),
    (r"\bweigh\(", "weigh_external("),
)


def _reworded(message: str, rewordings: _Rewordings) -> Message:
    """Text that does not yet carry its mend."""

    def reworded(text: str) -> str:
        for python, other in rewordings:
            text = re.sub(python, other, text)
        return text

    return Message(*(p if isinstance(p, Mend) else reworded(p) for p in parts_of(message)))


def in_flags(message: str) -> str:
    return for_shell(_reworded(message, _AS_FLAGS), _FLAGS)


def in_r(message: str) -> str:
    return for_r(_reworded(message, _AS_R))


def as_text(printed: Sequence[Section], spell: Callable[[str], str] = in_flags) -> str:
    """Spelled before the lines are wrapped, which leaves only plain text."""

    def spelled(part: Part) -> Part:
        if isinstance(part, Bullets):
            return Bullets(list(map(spell, part.items)))
        if isinstance(part, Facts):
            return Facts([(label, spell(text)) for label, text in part.lines])
        return spell(part) if isinstance(part, str) else part

    return sections.as_text([Section(s.title, list(map(spelled, s.parts))) for s in printed])
