"""The trend study."""

from gpufd.studies._trend.study import trend as trend
