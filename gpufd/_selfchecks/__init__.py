"""What doctor, bench and demo need to try gpufd on this machine."""
