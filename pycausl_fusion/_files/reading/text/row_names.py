"""Whether rows have a cell more than the header because R's write.table wrote them.

It gives its row names no place in the header. Any other extra cell, taken for a row name, would
put every value under the wrong name.
"""

from __future__ import annotations

import re
from itertools import pairwise

_IDENTIFIER = re.compile(
    r".*(id|no|nr|name|code|key|#)\.?|(.*[\W_])?(n|pt|obs|row|case|seq|visit)\.?|id[\W_].*"
    r"|.*(num|ident|index|subj|pati?en|particip|person|record).*",
    re.IGNORECASE,
)
_QUOTED = rb'"(?:[^"\\]|\\.|"")*"'
_MANY = 20  # a few ages or doses may differ from each other by chance


def has_row_names(
    data: bytes, separator: str, name: str, rows: list[list[str]], is_spare: bool
) -> bool:
    """`name` is the header's first, and `is_spare` says that each row's last cell is empty.

    R quotes the header and the row names, but not numbers. With quote = FALSE, only 1 to n between
    tabs or spaces are plain: in a CSV file they are as likely to be the patients' numbers. A first
    name such as "id" must suit the cells that would then stand below it.
    """
    first, second = ([row[j] for row in rows] for j in (0, 1))
    if len(set(first)) != len(rows):
        return False
    has_quotes = all(
        re.search(rb'(?m)^"%b"' % re.escape(cell.encode()), data)
        for cell in (name, first[0], first[-1])
    )
    all_quoted = re.fullmatch(
        rb"(?:%b(?:%b|\n+|$))*+" % (_QUOTED, re.escape(separator).encode()), data
    )
    if is_spare:
        return has_quotes and could_be_row_numbers(name, rows)
    if has_quotes and not all_quoted:
        return (
            not _IDENTIFIER.fullmatch(name)
            or _identifies(second)
            or (all(map(str.isdigit, first)) and (_counts(first) or _could_be_codes(second)))
        )
    return (has_quotes or separator in "\t ") and could_be_row_numbers(name, rows)


def could_be_row_numbers(name: str, rows: list[list[str]]) -> bool:
    first, second = ([row[j] for row in rows] for j in (0, 1))
    return _counts(first) and (not _IDENTIFIER.fullmatch(name) or _identifies(second))


def _counts(cells: list[str]) -> bool:
    return cells == [str(i + 1) for i in range(len(cells))]


def _could_be_codes(cells: list[str]) -> bool:
    """Neither measurements nor arms. A patient may have several rows."""
    return not {*cells} <= {"0", "1"} and not any(re.search(r"\d[.,]\d", cell) for cell in cells)


def _identifies(cells: list[str]) -> bool:
    if len(set(cells)) != len(cells) or not _could_be_codes(cells):
        return False
    endings = [re.sub(r"(?s)^.*\D", "", cell)[-18:] for cell in cells]
    in_turn = all(endings) and all(int(b) == int(a) + 1 for a, b in pairwise(endings))
    return len(cells) >= _MANY or (in_turn and len(cells) > 2)
