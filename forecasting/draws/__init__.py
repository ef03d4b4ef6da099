"""From any source of estimates to the rates and the start that a forecast runs on."""
