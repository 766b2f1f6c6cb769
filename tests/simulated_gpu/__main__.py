"""python -m tests.simulated_gpu COMMAND... runs a command whose CuPy finds the simulated GPU."""

import json
import os
import sys

from tests.simulated_gpu import SETTINGS_VARIABLE, environment, why_not

if problem := why_not():
    sys.exit(problem)
settings = json.loads(os.environ.get(SETTINGS_VARIABLE, "{}"))
os.execvpe(sys.argv[1], sys.argv[1:], os.environ | environment(**settings))
