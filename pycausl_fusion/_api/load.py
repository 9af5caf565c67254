"""`load`: a saved fit or result."""

from __future__ import annotations

import os
from collections.abc import Iterable

from pycausl_fusion._api.fit import Fit
from pycausl_fusion._api.result import Result
from pycausl_fusion._distributions.copulas.copula import Copula
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._errors import InputError
from pycausl_fusion._files import saving


def load(
    path: str | os.PathLike[str], *, custom: Family | Copula | Iterable[Family | Copula] = ()
) -> Fit | Result:
    """Read a fit or a result that ``save`` wrote, in this release or any earlier one.

    The file holds only data, so loading it runs no code of its own. The saved warnings are in
    ``warnings``, and are not issued again.

    Args:
        path: The file, under any name.
        custom: Your own families and copulas that the model uses, since code is never saved.

    Raises:
        InputError: If the file is damaged, of another kind, or from a newer release.
    """
    plugins = list(custom) if isinstance(custom, Iterable) else [custom]
    if not all(isinstance(each, Family | Copula) for each in plugins):
        raise InputError(
            f"custom={custom!r:.80} cannot be used. Give Family and Copula objects, "
            "as in custom=[MyFamily()]."
        )
    saved = saving.read(path, plugins)
    return Fit(*saved) if isinstance(saved, saving.SavedFit) else Result(saved)
