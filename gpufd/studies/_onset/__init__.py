"""The onset study."""

from gpufd.studies._onset.study import onset as onset
