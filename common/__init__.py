"""What every layer uses: errors, notes, the basis of a result, options, seeds and workers."""
