"""Evolution in time: the two paths, the size of their steps, and the error of a run."""
