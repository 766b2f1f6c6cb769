"""Python imports this as it starts, if its folder is on PYTHONPATH."""

import json
import os

from tests.simulated_gpu import SETTINGS_VARIABLE, SimulatedGpu

gpu = SimulatedGpu(**json.loads(os.environ[SETTINGS_VARIABLE]))
