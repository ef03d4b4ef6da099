"""One census under several models at once, with priors learned from other populations."""
