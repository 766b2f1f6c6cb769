"""The preictal study."""

from gpufd.studies._preictal.study import preictal as preictal
