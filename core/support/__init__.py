"""What every package uses: progress and cancelling, compiled kernels, safe reading and writing of files."""
