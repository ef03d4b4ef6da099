"""The tables of a study besides its data and forecast: their keys, and the call behind each."""
