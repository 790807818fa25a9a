"""Errors, limits, MPI and the machine. Only `parallel` loads MPI."""
