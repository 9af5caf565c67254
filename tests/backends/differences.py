"""Print the largest differences from the recordings, as docs/validation.md lists them.

python -m tests.r.differences python r
"""

import sys
import warnings

import pandas as pd

from tests.backends import recordings


def main(backends):
    warnings.filterwarnings("ignore", "R warned")
    data = pd.read_csv(recordings.FOLDER / "data.csv")
    found = {}
    for backend in backends:
        fits = [recordings.fit_differences(c, data, backend) for c in recordings.FITS.values()]
        found[backend] = pd.DataFrame(fits).max()
        found[backend]["simulated moments (z)"] = max(
            recordings.largest_z(name, recordings.redraw(name, data, backend))
            for name in recordings.SIMULATIONS
        )
    print(f"{len(recordings.FITS)} fits and {len(recordings.SIMULATIONS)} simulations")
    print(pd.DataFrame(found).to_string(float_format="{:.2g}".format))


if __name__ == "__main__":
    main(sys.argv[1:] or ["python"])
