"""One likelihood for each kind of data, over the shared core in `allee.estimation.core`."""
