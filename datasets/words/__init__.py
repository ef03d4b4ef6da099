"""How people write numbers, dates and headers."""
