"""The stages of `read_table`, which find what each column and row means."""
