"""A comparison, a seizure detector, and four papers' analyses. They need the `studies` extra.

Each takes recordings as gpufd.run does, results files, or both. It writes tables, figures,
summary.json and index.html into the folder `output`, and returns the summary.
"""

from gpufd._utils.checks import import_optional as _optional

_optional("sklearn", "studies")
_optional("matplotlib", "studies")

from gpufd.studies._classify import classify  # noqa: E402
from gpufd.studies._compare import compare  # noqa: E402
from gpufd.studies._detect import detect  # noqa: E402
from gpufd.studies._onset import onset  # noqa: E402
from gpufd.studies._preictal import preictal  # noqa: E402
from gpufd.studies._trend import trend  # noqa: E402

__all__ = ["classify", "compare", "detect", "onset", "preictal", "trend"]
