"""A comparison, a seizure detector, and four papers' analyses. They need the `studies` extra.

Each study takes recordings as `gpufd.run` does, results files, or both. It writes tables, figures,
summary.json and index.html into the folder `output`, and returns the summary as a dict. That always
has the `verdict` in words, the `comparison` with the paper, what was `left_out` and why, the
`settings`, any `notes`, and any `warnings`, with which the verdict ends. If there is too little to
study, the error says why.

All studies take these options, beside those that they share with `gpufd.run`:

backend : str, default "auto"
    Where to compute, as in `gpufd.run`.
seed : int, default 0
    The seed of every random draw.
format : {"png", "pdf", "svg"}, default "png"
    The format of the figures' files. A PDF embeds TrueType fonts.
dpi : int, default 110
    Their dots per inch.
overwrite : bool, default False
    Whether to replace files in `output` that came from other inputs or options.
progress : bool, default False
    Whether to show progress while values are computed.
"""

from gpufd._utils.checks import import_optional as _import_optional

# A missing extra is reported here, with the command that installs it.
_import_optional("sklearn", "studies")
_import_optional("matplotlib", "studies")

from gpufd.studies._classify import classify  # noqa: E402
from gpufd.studies._compare import compare  # noqa: E402
from gpufd.studies._detect import detect  # noqa: E402
from gpufd.studies._onset import onset  # noqa: E402
from gpufd.studies._preictal import preictal  # noqa: E402
from gpufd.studies._trend import trend  # noqa: E402

__all__ = ["classify", "compare", "detect", "onset", "preictal", "trend"]

# A pickle names a function by its module, and the private modules may move.
for _name in __all__:
    globals()[_name].__module__ = __name__
