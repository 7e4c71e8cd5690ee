"""It serves other kernels, and has nothing for Python."""
