"""Home ranges from scent marks: their steady state, and the rates that make fixes most likely."""
