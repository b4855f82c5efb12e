"""Compiled kernels, threads, worker processes and the machine's limits."""
