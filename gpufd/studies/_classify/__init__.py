"""The classify study."""

from gpufd.studies._classify.study import classify as classify
