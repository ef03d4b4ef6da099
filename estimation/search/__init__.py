"""Finding a maximum, a profile or a limit of any likelihood."""
