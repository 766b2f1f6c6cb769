"""The detect study."""

from gpufd.studies._detect.study import detect as detect
