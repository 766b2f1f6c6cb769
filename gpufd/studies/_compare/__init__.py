"""The compare study."""

from gpufd.studies._compare.study import compare as compare
