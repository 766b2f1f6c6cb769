from gpufd._cli import main

main(prog_name="gpufd")
