"""The mathematics and the simulators: arrays in, arrays out."""
